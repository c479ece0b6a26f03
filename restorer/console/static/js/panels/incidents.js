// The left column: incidents or the faults under study, their ranked plans, and the event log.

import { simulate } from "../actions/field.js";
import { actionButton } from "../actions/request.js";
import { frontChart } from "../charts.js";
import { button, byId, chip, h } from "../dom.js";
import { incidentName, phaseOf, planName } from "../facts.js";
import { element, network, sectionOf } from "../network.js";
import { study } from "../queries.js";
import { openIncident } from "../selection.js";
import {
  choosePlan,
  followUp,
  hasWork,
  incident,
  incidents,
  offered,
  plan,
  planSet,
  recommended,
  running,
  state,
} from "../store.js";
import { clock, count, dateTime, kw, list, minutes, whole } from "../words.js";
import { choices, heading, innerSize, number, quiet, row } from "./parts.js";

const SEARCHES = { proven: "proven best", converged: "converged", budget: "cut off by time" };

export function incidentList() {
  if (state.study) return studiedFaults();
  const open = incidents();
  if (!open.length) return [heading("Incidents"), quiet(state.health.lost ? "Not known." : "None.")];
  return [
    heading("Incidents", `${open.length} open, worst first`),
    h("div", { class: "rows incidents" }, open.map(incidentRow)),
  ];
}

function incidentRow(each) {
  const { id, started, dark_kw, dark_priority_kw, dark_customers } = each;
  const phase = phaseOf(each);
  const cells = [
    h("strong", {}, incidentName(each)),
    chip(phase, { waiting: "alarm", isolated: "outage" }[phase]),
    h("span", { class: "whole" }, `Dark: ${kw(dark_kw)}, ${count(dark_customers, "customer")}`),
    dark_priority_kw > 0 && h("span", { class: "whole warning" }, `★ ${kw(dark_priority_kw)} of priority load`),
    h("span", { class: "whole quiet" }, `since ${dateTime(started)}`),
  ];
  return row(id, id === incident().id, () => openIncident(id), cells);
}

function studiedFaults() {
  const { faults, work = false, note } = state.study;
  const kind = (label, value) =>
    button(label, () => study(faults, { work: value }), { "aria-pressed": work === value });
  const places = list(faults.map((target) => element(target).id));
  const last = faults.length > 0 && network.sections[sectionOf(faults.at(-1))];
  return [
    heading("What if"),
    choices("What to study", [kind("A fault", false), kind("Planned work", true)]),
    network.has_profiles && studiedTime(),
    last
      ? [
          h("p", { class: "spaced" }, h("strong", {}, `${work ? "Work" : "Fault"} at ${places}`)),
          quiet(note ?? "Shift-click a section to add it."),
          h(
            "div",
            { class: "buttons spaced" },
            button("Clear", () => study([])),
            state.session.demo && !work && actionButton("Fault it in the simulator…", simulate(last, true)),
          ),
        ]
      : h("p", { class: "spaced" }, "Click a section, or find it by its id, to see what it would need."),
  ];
}

function studiedTime() {
  const { faults, at, hours } = state.study;
  const onsubmit = (event) => {
    event.preventDefault();
    study(faults, Object.fromEntries(new FormData(event.target)));
  };
  return h(
    "form",
    { class: "filters spaced", onsubmit },
    h("label", {}, "From (empty: now)", h("input", { name: "at", type: "datetime-local", value: at })),
    h(
      "label",
      {},
      "Hours",
      h("input", { name: "hours", type: "number", min: 0, max: 744, step: "any", value: hours, placeholder: 4 }),
    ),
    h("button", {}, "Plan"),
  );
}

export function planList() {
  const set = planSet();
  if (!set?.plans.length || !hasWork() || running()) return null;
  const planRow = (each) =>
    row(each.id, !state.draft && each.id === plan().id, () => choosePlan(each), [
      h(
        "strong",
        { title: planName(each) },
        each === followUp() ? "→" : each.rank || "◔",
        each === recommended() && offered().length > 1 && " ✓",
      ),
      number(each.operations),
      number(whole(each.restored_kw)),
      number(whole(each.unserved_kw)),
      number([!each.all_remote && h("span", { title: "needs a crew" }, "○"), minutes(each.minutes)]),
    ]);
  const head = [h("span", {}, "Plan"), ...["Steps", "Back", "Dark", "Time"].map((name) => number(name))];
  const size = { width: innerSize(byId("incidents")).width, height: Math.round(Math.max(124, innerHeight * 0.15)) };
  return [
    heading(
      { return: "Back to normal", follow_up: "Follow-up, due now" }[set.purpose] ?? "Plans",
      set.final === false ? "searching…" : `${SEARCHES[set.status]}, ${whole(set.compute_ms)} ms`,
    ),
    set.plans.length > 1 && frontChart(set.plans, !state.draft && plan().id, choosePlan, size),
    h("div", { class: "rows plans spaced" }, h("div", { class: "row head" }, head), offered().map(planRow)),
  ];
}

export function eventLog() {
  if (state.study) return null;
  const line = ({ time, kind, text, by }) =>
    h(
      "li",
      {},
      h("time", { class: "quiet" }, clock(time)),
      h("span", { class: kind === "warning" && "warning" }, text, by && h("span", { class: "quiet" }, ` · ${by}`)),
    );
  return [
    heading("Events"),
    h(
      "ol",
      { class: "events" },
      (state.snapshot?.events ?? [])
        .filter(({ kind }) => kind !== "plans")
        .toReversed()
        .map(line),
    ),
  ];
}
