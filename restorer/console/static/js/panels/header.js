import { MODES, setMode } from "../actions/control.js";
import { enterFault } from "../actions/field.js";
import { actionButton } from "../actions/request.js";
import { post } from "../api.js";
import { button, chip, h } from "../dom.js";
import { incidentName } from "../facts.js";
import { network } from "../network.js";
import { abnormal } from "../pages/abnormal.js";
import { openHistory } from "../pages/history.js";
import { prefer, preferences } from "../preferences.js";
import { setStudying } from "../queries.js";
import { link } from "../selection.js";
import { change, incidents, state } from "../store.js";
import { capitalised, clock, count } from "../words.js";
import { choices } from "./parts.js";

export function header() {
  const { session, health, study, snapshot } = state;
  const view = (label, studying) =>
    button(label, () => Boolean(study) === studying || setStudying(studying), {
      "aria-pressed": Boolean(study) === studying,
    });
  const exceptions = Object.keys(snapshot?.feeder_modes ?? {}).length;
  const blocks = snapshot?.blocks ?? [];
  const toFeeders = (text) => button(text, () => change({ page: "feeders" }), { class: "chip warning" });
  return [
    h("h1", {}, h("span", { class: "quiet" }, "restorer"), network.name),
    choices("View", [view("Live", false), view("Study", true)]),
    h(
      "span",
      { id: "agent", class: health.lost ? "alarm" : "quiet" },
      health.lost ? "✕ No agent" : `Agent ready · ${fieldAge(health)}`,
    ),
    health.test_system && chip("test system"),
    h("span", { class: "spacer" }),
    !study && [
      blocks.length > 0 &&
        toFeeders(blocks.some((block) => !block.feeder) ? "All blocked" : count(blocks.length, "block")),
      exceptions > 0 && toFeeders(count(exceptions, "own mode")),
      snapshot?.mode_locked && chip("mode locked for training"),
      choices("Mode", Object.keys(MODES).map(modeButton)),
      actionButton("Enter a fault…", enterFault()),
    ],
    session.login && [
      h("span", { class: "quiet" }, `${session.name}, ${session.role}`),
      button("Log out", () => post("api/logout").finally(() => location.reload())),
    ],
    h("time", {}, clock(Date.now())),
  ];
}

function modeButton(mode) {
  const current = state.snapshot?.mode === mode;
  return actionButton(capitalised(mode), setMode(mode), { "aria-pressed": current, ...(current && { onclick: null }) });
}

function fieldAge({ field_age_s: age }) {
  if (age == null) return network.switches.some(({ remote }) => remote) ? "no field report yet" : "no remote devices";
  return `field heard ${age < 90 ? `${Math.max(0, Math.round(age))} s` : `${Math.round(age / 60)} min`} ago`;
}

export function navigation() {
  const size = (lists) => lists.reduce((sum, items) => sum + items.length, 0);
  const tab = (page, label, number, open = () => change({ page })) =>
    button([label, number > 0 && h("span", { class: "count" }, ` ${number}`)], open, {
      "aria-current": state.page === page ? "page" : null,
    });
  return [
    tab("network", "Network"),
    tab("alarms", "Alarms", size(state.alarms.rows.map((row) => row.alarms))),
    tab("abnormal", "Out of normal", size(abnormal().map(([, items]) => items))),
    tab("feeders", "Feeders"),
    tab("history", "History", 0, () => openHistory({})),
    tab("display", "Display"),
  ];
}

export function displayPage() {
  const setting = (label, key, options) => {
    const option = ([name, value]) =>
      button(name, () => (prefer({ [key]: value }), change()), { "aria-pressed": preferences[key] === value });
    return h("div", { class: "setting" }, h("span", {}, label), choices(label, Object.entries(options).map(option)));
  };
  return [
    h("div", { class: "title" }, h("h2", {}, "Display, in this browser")),
    setting("Theme", "theme", { "As the system": "system", Light: "light", Dark: "dark" }),
    setting("Live wires", "colours", { Grey: false, "Colour by feeder": true }),
    setting("Alarm sound", "sound", { On: true, Off: false }),
  ];
}

export function banner() {
  const { lost, stale, problem } = state.health;
  const line = (tone, lead, ...text) => h("p", { class: tone }, h("strong", {}, lead), text);
  const [worst, ...others] = incidents();
  return [
    state.study &&
      line("studying", "STUDY MODE", "What you try here is not real, and no plan can be sent to the agent."),
    state.study &&
      worst &&
      line(
        "",
        "REAL INCIDENT",
        link("incident", worst.id, `${incidentName(worst)}: leave the study and show it`),
        others.length > 0 && ` (and ${others.length} more)`,
      ),
    lost && line("", "NOT LIVE", `${lost} What you see may be old, and the controls are off.`),
    stale && line("caution", "STALE DATA", `${stale} Nothing that leads to switching can be sent.`),
    problem && line("caution", "NO COMMANDS", capitalised(problem)),
  ];
}
