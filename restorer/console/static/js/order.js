// The switching order, to print or to save.

import { byId, facts, h, render } from "./dom.js";
import { network } from "./network.js";
import { incident, plan, planSet, running, state } from "./store.js";
import { capitalised, kw, reading, stepTarget, whyDark } from "./words.js";

const HEAD = ["Step", "Action", "Device", "Worked", "Purpose", "Time done", "By"];

function order() {
  const [chosen, set, about] = [plan(), planSet(), incident()];
  const standing = running() ? `running, started by ${running().by ?? "the agent"}` : "proposed, not approved";
  const action = (step) => (step.action === "set" ? `SET to ${step.value}` : step.action.toUpperCase());
  return {
    title: state.study ? "STUDY ONLY: not for switching" : "Switching order",
    name: `switching-order-${about?.id ?? "study"}-plan-${chosen.rank}.txt`,
    rows: [
      ["Network", network.name],
      ["Incident", about && `${about.id}, revision ${running()?.revision ?? set.revision}`],
      ["Faulted zone", set?.faulted_zone.join(", ")],
      ["Plan", `${chosen.rank} (${chosen.id})${about ? `, ${standing}` : ""}`],
      ["Restores", `${kw(chosen.restored_kw)}; ${kw(chosen.unserved_kw)} of healthy load stays dark`],
      ["Interrupts", chosen.interrupted.join(", ")],
      ["Tightest limit", chosen.tightest && reading(chosen.tightest)],
      ["Tagged", Object.keys(state.snapshot?.tags ?? {}).join(", ")],
      ["Written", `${new Date().toISOString().slice(0, 19)}Z by ${state.session.name}`],
      ["Warning", state.health.lost ?? state.health.stale],
    ].filter(([, value]) => value),
    steps: chosen.steps.map((step, index) => [
      String(index + 1),
      action(step),
      stepTarget(step),
      step.remote ? "remotely" : "by a crew",
      step.purpose ?? "",
      index < running()?.done ? "done" : "",
      "",
    ]),
    notes: [
      ...chosen.dark.map((area) => `${area.sections.join(", ")} (${kw(area.kw)}) stays dark. ${whyDark(area)}`),
      ...(set?.notes ?? []).map(capitalised),
      "Work the steps in this order. The order holds only for the state that it was planned from.",
    ],
  };
}

/** Runs before any printing, so the browser's own Print gives the present order too. */
export function fillOrderPage() {
  if (!plan()?.steps.length) return render(byId("order"));
  const { title, rows, steps, notes } = order();
  const line = (tag) => (cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h(tag, {}, cell)),
    );
  const table = h("table", {}, h("thead", {}, line("th")(HEAD)), h("tbody", {}, steps.map(line("td"))));
  render(
    byId("order"),
    h("h1", {}, title),
    facts(rows),
    table,
    notes.map((note) => h("p", {}, note)),
  );
}

export const printOrder = () => print();

export function saveOrder() {
  const { title, name, rows, steps, notes } = order();
  const lines = [title, "", ...columns(rows), "", ...columns([HEAD, ...steps]), "", ...notes, ""];
  // A line break in a name must not be able to forge a step.
  const text = lines.map((line) => line.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, " ").trimEnd()).join("\r\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/plain;charset=utf-8" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function columns(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((cells) => cells[column].length)));
  return rows.map((cells) => cells.map((cell, column) => cell.padEnd(widths[column])).join("  "));
}
