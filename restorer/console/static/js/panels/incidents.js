// The left column: incidents or the faults under study, their ranked plans, and the event log.

import { actionButton, simulate } from "../actions.js";
import { frontChart } from "../charts.js";
import { button, byId, chip, h } from "../dom.js";
import { find, network } from "../network.js";
import { study } from "../queries.js";
import { diagram } from "../selection.js";
import { change, choosePlan, hasWork, incident, incidents, plan, planSet, running, state } from "../store.js";
import { clock, count, kw, list, minutes, whole } from "../words.js";
import { heading, innerSize, number, quiet, row } from "./parts.js";

const SEARCHES = { proven: "proven best", converged: "converged", budget: "cut off by time" };

export function incidentName({ causes }) {
  const name = ({ kind, id, sections }) =>
    ({ fault: `Fault in ${list(sections, 2)}`, trip: `Trip of ${id}`, source: `Source ${id} lost` })[kind];
  return list([...new Set(causes.map(name))], 2);
}

export function zoomToIncident() {
  const sections = [
    ...(incident()?.causes.flatMap((cause) => cause.sections) ?? []),
    ...(planSet()?.faulted_zone ?? []),
  ];
  const dark = (plan()?.dark ?? []).flatMap((area) => area.sections);
  const targets = [
    ...[...sections, ...dark, ...(plan()?.restored ?? [])].map((id) => find("section", id)),
    ...(plan()?.steps ?? []).map((step) => find("switch", step.switch)),
  ];
  diagram.zoomTo(targets.filter(Boolean));
}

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
  const { id, phase, started, dark_kw, dark_priority_kw, dark_customers } = each;
  const cells = [
    h("strong", {}, incidentName(each)),
    chip(phase, { waiting: "alarm", switching: "warning", returning: "warning" }[phase]),
    h("span", { class: "whole" }, `${kw(dark_kw)} and ${count(dark_customers, "customer")} dark`),
    dark_priority_kw > 0 && h("span", { class: "whole warning" }, `★ ${kw(dark_priority_kw)} of priority load`),
    h("span", { class: "whole quiet" }, `${id}, since ${clock(started)}`),
  ];
  return row(id, id === incident().id, () => change({ incidentId: id, planId: null, done: null }), cells);
}

function studiedFaults() {
  const { faults, note } = state.study;
  const sections = faults.map((index) => network.sections[index]);
  if (!faults.length)
    return [
      heading("What if"),
      h("p", {}, "Click a section, or find it by its id, to see what a fault there would need."),
    ];
  return [
    heading("What if"),
    h("p", {}, h("strong", {}, `Fault in ${list(sections.map(({ id }) => id))}`)),
    quiet(note ?? "Shift-click a section to add a fault."),
    h(
      "div",
      { class: "buttons spaced" },
      button("Clear", () => study([])),
      state.session.demo && actionButton("Fault it in the simulator…", simulate(sections.at(-1), true)),
    ),
  ];
}

export function planList() {
  const set = planSet();
  if (!hasWork() || running()) return null;
  const planRow = (each) =>
    row(each.id, each.id === plan().id, () => choosePlan(each), [
      h("strong", {}, each.rank),
      number(each.operations),
      number(whole(each.restored_kw)),
      number(whole(each.unserved_kw)),
      number([!each.all_remote && h("span", { title: "needs a crew" }, "○ "), minutes(each.minutes)]),
    ]);
  const head = [h("span", {}, "Plan"), ...["Steps", "kW back", "kW dark", "Time"].map((name) => number(name))];
  const size = { width: innerSize(byId("incidents")).width, height: Math.round(Math.max(124, innerHeight * 0.15)) };
  return [
    heading(
      set.purpose === "return" ? "Back to normal" : "Plans",
      set.final === false ? "searching…" : `${SEARCHES[set.status]}, ${whole(set.compute_ms)} ms`,
    ),
    set.plans.length > 1 && frontChart(set.plans, plan().id, choosePlan, size),
    h("div", { class: "rows plans spaced" }, h("div", { class: "row head" }, head), set.plans.map(planRow)),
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
