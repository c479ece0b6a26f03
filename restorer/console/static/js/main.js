import { scene, scope } from "./diagram/scene.js";
import { refreshDialog } from "./dialog.js";
import { byId, render } from "./dom.js";
import { dropDraft } from "./draft.js";
import { silence, sound } from "./horn.js";
import { network } from "./network.js";
import { abnormalPage, overview } from "./pages/abnormal.js";
import { acknowledgeFirst, alarmPage, alarmStrip } from "./pages/alarms.js";
import { feederPage } from "./pages/feeders.js";
import { historyPage } from "./pages/history.js";
import { fillPaper, orderPage } from "./pages/order.js";
import { editor, editorActions } from "./panels/editor.js";
import { banner, displayPage, header, navigation } from "./panels/header.js";
import { eventLog, incidentList, planList } from "./panels/incidents.js";
import { closeInspector, inspector } from "./panels/inspector.js";
import { planActions } from "./panels/buttons.js";
import { planDetail } from "./panels/plan.js";
import { feederTable, voltageProfile } from "./panels/readings.js";
import { caption, legend, stepPreview, tools } from "./panels/tools.js";
import {
  isBusy,
  keepOneLineCurrent,
  keepOutcomeCurrent,
  keepPreviewCurrent,
  keepUnlockedCurrent,
  keepVerdictCurrent,
} from "./queries.js";
import { startSearch } from "./search.js";
import { map, oneLine, shownDiagram, zoomToIncident } from "./selection.js";
import { change, incident, incidents, onChange, plan, sheet, state } from "./store.js";
import { follow } from "./stream.js";

const ALWAYS = {
  banner,
  header,
  navigation,
  alarms: alarmStrip,
  incidents: incidentList,
  plans: planList,
  events: eventLog,
};

const BESIDE_THE_DIAGRAM = {
  tools,
  caption,
  inspector,
  detail: () => (state.draft ? editor() : plan() || incident() ? planDetail() : overview()),
  actions: () => (state.draft ? editorActions() : planActions()),
  feeders: feederTable,
  profile: voltageProfile,
};

const PAGES = {
  alarms: alarmPage,
  abnormal: abnormalPage,
  feeders: feederPage,
  history: historyPage,
  order: orderPage,
  display: displayPage,
};

const KEYS = {
  "/": () => (change({ page: "network" }), requestAnimationFrame(() => byId("search").focus()), byId("search").focus()),
  "[": () => stepPreview(-1),
  "]": () => stepPreview(1),
  0: () => shownDiagram().fit(),
  f: zoomToIncident,
  a: acknowledgeFirst,
  s: silence,
  Escape: goBack,
};

function goBack() {
  if (state.page !== "network") change({ page: "network" });
  else if (state.selected) closeInspector();
  else change({ feeder: null, done: state.study ? state.done : null });
}

function draw() {
  if (!state.session || !state.picture) return render(byId("banner"), banner());
  // A worse incident must not take the place of the one that the operator is reading.
  if (state.draft && state.draft.incident !== incident()?.id) dropDraft();
  if (!state.study) state.incidentId = incident()?.id ?? state.incidentId;
  const root = document.documentElement;
  root.classList.toggle("study", Boolean(state.study));
  root.classList.toggle("stale", Boolean(state.health.lost) && !state.study);
  root.dataset.page = state.page;
  root.dataset.sheet = sheet();
  const marks = [
    state.study && "STUDY",
    state.health.lost && "NOT LIVE",
    incidents().length > 0 && `(${incidents().length})`,
  ];
  document.title = [...marks, network.name, "restorer"].filter(Boolean).join(" · ");
  const panels = { ...ALWAYS, ...(state.page === "network" && BESIDE_THE_DIAGRAM), sheet: () => PAGES[state.page]?.() };
  for (const [id, panel] of Object.entries(panels)) render(byId(id), panel());
  if (state.page === "network") drawDiagram();
  byId("network").ariaBusy = isBusy("oneLine");
  refreshDialog();
}

/** A page that is half drawn must not pass for a live one. */
function drawOrSaySo() {
  try {
    draw();
  } catch (error) {
    state.health = { lost: "This page cannot draw what it has been sent. Load it again." };
    document.documentElement.classList.add("stale");
    render(byId("banner"), banner());
    render(byId("actions"));
    throw error;
  }
}

function drawDiagram() {
  keepPreviewCurrent();
  keepOutcomeCurrent();
  keepVerdictCurrent();
  keepUnlockedCurrent();
  if (sheet() !== "oneline") return map.show(sheet(), scene());
  keepOneLineCurrent(scope());
  if (state.oneLine) oneLine.show(state.oneLine.schematics, scene(), state.oneLine.subject);
}

addEventListener("keydown", (event) => {
  const typing = event.target.closest?.("input, select, dialog");
  const shortcut = (event.ctrlKey || event.metaKey) && !event.altKey; // AltGr types brackets on many keyboards
  if (typing || shortcut || !Object.hasOwn(KEYS, event.key)) return;
  event.preventDefault();
  KEYS[event.key]();
});
addEventListener("resize", () => change());
addEventListener("beforeprint", fillPaper);
setInterval(sound, 250);

render(byId("legend"), legend());
startSearch();
onChange(drawOrSaySo);
follow(() => state.session && render(byId("header"), header()));
