import { refreshDialog } from "./dialog.js";
import { byId, render } from "./dom.js";
import { network } from "./network.js";
import { fillOrderPage } from "./order.js";
import { banner, header } from "./panels/header.js";
import { eventLog, incidentList, planList, zoomToIncident } from "./panels/incidents.js";
import { closeInspector, inspector } from "./panels/inspector.js";
import { overview } from "./panels/overview.js";
import { planActions, planDetail } from "./panels/plan.js";
import { feederTable, voltageProfile } from "./panels/readings.js";
import { caption, legend, stepPreview, tools } from "./panels/tools.js";
import { keepPreviewCurrent } from "./queries.js";
import { scene } from "./scene.js";
import { startSearch } from "./search.js";
import { diagram } from "./selection.js";
import { change, incident, incidents, onChange, plan, state } from "./store.js";
import { follow } from "./stream.js";

const MOST_BUSES_ON_A_MAP = 20_000; // for the first view

const PANELS = {
  banner,
  header,
  incidents: incidentList,
  plans: planList,
  events: eventLog,
  tools,
  caption,
  inspector,
  detail: () => (plan() || incident() ? planDetail() : overview()),
  actions: planActions,
  feeders: feederTable,
  profile: voltageProfile,
};

const KEYS = {
  "/": () => byId("search").focus(),
  "[": () => stepPreview(-1),
  "]": () => stepPreview(1),
  0: () => diagram.fit(),
  f: zoomToIncident,
  Escape: () => (state.selected ? closeInspector() : change({ feeder: null, done: state.study ? state.done : null })),
};

function draw() {
  if (!state.session || !state.picture) return render(byId("banner"), banner());
  // A worse incident must not take the place of the one that the operator is reading.
  if (!state.study) state.incidentId = incident()?.id ?? state.incidentId;
  document.documentElement.classList.toggle("study", Boolean(state.study));
  document.documentElement.classList.toggle("stale", Boolean(state.health.lost) && !state.study);
  const lead = state.study
    ? "STUDY · "
    : state.health.lost
      ? "NOT LIVE · "
      : incidents().length
        ? `(${incidents().length}) `
        : "";
  document.title = `${lead}${network.name} · restorer`;
  for (const [id, panel] of Object.entries(PANELS)) render(byId(id), panel());
  diagram.show(state.sheet, scene());
  refreshDialog();
  keepPreviewCurrent();
}

addEventListener("keydown", (event) => {
  const typing = event.target.closest?.("input, dialog");
  const shortcut = (event.ctrlKey || event.metaKey) && !event.altKey; // AltGr types brackets on many keyboards
  if (typing || shortcut || !Object.hasOwn(KEYS, event.key)) return;
  event.preventDefault();
  KEYS[event.key]();
});
addEventListener("resize", () => change());
addEventListener("beforeprint", fillOrderPage);

state.sheet = network.has_coordinates && network.buses.length <= MOST_BUSES_ON_A_MAP ? "buses" : "sections";
render(byId("legend"), legend());
startSearch();
onChange(draw);
follow(() => state.session && render(byId("header"), header()));
