import { actionButton, enterFault, setMode } from "../actions.js";
import { post } from "../api.js";
import { button, chip, h } from "../dom.js";
import { network } from "../network.js";
import { setStudying } from "../queries.js";
import { state } from "../store.js";
import { capitalised, clock } from "../words.js";
import { choices } from "./parts.js";

export function header() {
  const { session, health, study } = state;
  const view = (label, studying) =>
    button(label, () => Boolean(study) === studying || setStudying(studying), {
      "aria-pressed": Boolean(study) === studying,
    });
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
      h("span", { class: "quiet" }, "Mode"),
      choices("Mode", ["advisory", "confirm", "auto"].map(modeButton)),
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
  if (age == null) return "no field report yet";
  return `field heard ${age < 90 ? `${Math.max(0, Math.round(age))} s` : `${Math.round(age / 60)} min`} ago`;
}

export function banner() {
  const { lost, stale, problem } = state.health;
  const line = (tone, lead, text) => h("p", { class: tone }, h("strong", {}, lead), text);
  return [
    state.study && line("studying", "STUDY MODE", "Nothing here is real, and nothing can be sent to the agent."),
    lost && line("", "NOT LIVE", `${lost} What you see may be old, and the controls are off.`),
    stale && line("caution", "STALE DATA", `${stale} Nothing that leads to switching can be sent.`),
    problem && line("caution", "NO COMMANDS", capitalised(problem)),
  ];
}
