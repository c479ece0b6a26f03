// A switching order: a plan's steps, with the checks, tags and holds that a crew needs round them.

import { darkReason, feederName, holding, holds, incidentName, interruption, planName } from "./facts.js";
import { indexOf, network } from "./network.js";
import { state } from "./store.js";
import { capitalised, dateTime, kw, list, reading, stepTarget } from "./words.js";

export const COLUMNS = ["Step", "Do", "Device", "Place", "Why", "Time done", "By"];

function device(index) {
  const { id, kind, remote, phases, mrid, place, ends } = network.switches[index];
  const feeders = [...new Set(ends.map(feederName))].filter(Boolean);
  const what = [remote ? "remote" : "manual", kind, phases !== "abc" && `phase ${phases.toUpperCase()}`];
  const where = [
    `between ${place.buses.join(" and ")}`,
    feeders.length > 0 && `feeder ${feeders.join(" to ")}`,
    place.area,
    place.at && `x ${Number(place.at[0].toFixed(6))}, y ${Number(place.at[1].toFixed(6))}`,
    mrid && `mRID ${mrid}`,
  ];
  return [id, `${what.filter(Boolean).join(" ")} ${where.filter(Boolean).join("; ")}`];
}

/** The switches between these sections and all others. */
function boundary(sectionIds) {
  const zone = new Set(sectionIds.map((id) => indexOf("section", id)));
  return network.switches.flatMap(({ ends: [a, b] }, index) => (zone.has(a) !== zone.has(b) ? [index] : []));
}

/** The plan's steps keep the numbers that they have on the screen. What is added between them gets a letter. */
function lines({ plan, set, progress, zone, assumed }) {
  const returning = set?.purpose === "return";
  const stepOf = (index, action) =>
    plan.steps.findLastIndex((step) => indexOf("switch", step.switch) === index && step.action === action);
  const startsOpen = (index) => {
    const { id, closed } = network.switches[index];
    const given = set?.situation?.switches ?? {};
    return set?.tripped.includes(id) || (Object.hasOwn(given, id) ? given[id] === "open" : !closed);
  };
  const points = boundary(zone).filter((index) => returning || startsOpen(index) || stepOf(index, "open") >= 0);
  const added = plan.steps.map(() => []).concat([[]]); // by the number of steps before them
  const presumed = assumed.map((id) => indexOf("switch", id));
  for (const index of presumed) added[0].push(["CHECK OPEN", ...device(index), "it is only assumed to have tripped"]);
  if (returning) {
    added[0].push(["CHECK CLEAR", list(zone, 8) || "the repaired section", "", "all crews clear, all earths off"]);
    for (const index of points) added[0].push(["REMOVE TAG", ...device(index), "point of isolation"]);
  } else {
    for (const index of points) {
      const there = added[stepOf(index, "open") + 1];
      if (!presumed.includes(index)) there.push(["CHECK OPEN", ...device(index), "point of isolation"]);
      there.push(["TAG", ...device(index), "do not operate"]);
    }
  }
  const stepLine = (step, at) => {
    const taken = progress?.taken?.[at];
    const done = taken
      ? [dateTime(taken.time), taken.by ?? (step.remote ? "the agent" : "the field's report")]
      : [at < progress?.done ? "done" : "", ""];
    return [String(at + 1), ...stepCells(step), ...done];
  };
  const letter = (at) => String.fromCharCode(97 + (at % 26)).repeat(1 + Math.floor(at / 26));
  const all = added.flatMap((extras, after) => [
    ...(after ? [stepLine(plan.steps[after - 1], after - 1)] : []),
    ...extras.map((cells, at) => [`${after}${letter(at)}`, ...cells, "", ""]),
  ]);
  return all.map((cells, at) => (cells[2] === all[at - 1]?.[2] ? cells.with(3, "as above") : cells));
}

/** Steps that come later, and only on a word from the control room. */
function laterSteps({ follow_up = [], holds_until, return_steps = [], islands = [] }) {
  const part = (title, mark, steps) => ({
    title,
    lines: steps.map((step, at) => [`${mark}${at + 1}`, ...stepCells(step), "", ""]),
  });
  return [
    ...islands.map((island) => part(`Island on ${island.unit}: all of its steps`, "I", island.steps)),
    part(`To be complete before ${holds_until && dateTime(holds_until)}`, "F", follow_up),
    part(
      "The way back. HOLD until all crews are clear, all earths are off, and the tags are removed",
      "R",
      return_steps,
    ),
    ...islands.map((island) => part(`The way back from the island on ${island.unit}`, "R", island.return_steps)),
  ].filter(({ lines: steps }) => steps.length);
}

function stepCells(step) {
  const what = step.switch ? device(indexOf("switch", step.switch)) : [stepTarget(step), ""];
  return [step.action === "set" ? `SET to ${step.value}` : step.action.toUpperCase(), ...what, step.purpose ?? ""];
}

function standing(progress) {
  if (!progress) return "proposed, not approved";
  const end = {
    running: "running",
    finished: "complete",
    stopped: `STOPPED after step ${progress.done}: ${progress.reason}`,
  };
  return end[progress.state];
}

/** `about` is the incident while it is open. An order that is over is a record, and has no holds of the present. */
export function order({ plan, set, progress, about, incidentId = about?.id, zone }) {
  const over = progress && progress.state !== "running";
  const inferred = over ? [] : (state.snapshot?.inferred ?? []);
  const feeders = zone.map((id) => feederName(indexOf("section", id)));
  const near = (id) => network.switches[indexOf("switch", id)].ends.some((end) => feeders.includes(feederName(end)));
  const assumed = [...new Set([...(set?.tripped ?? []), ...inferred.filter(near)])];
  const trouble = state.health.lost ?? state.health.stale;
  const kind = set?.purpose === "return" ? "Switching order: return to normal" : "Switching order";
  return {
    title: state.study && !progress ? "STUDY ONLY: not for switching" : kind,
    name: `switching-order-${incidentId ?? (state.study ? "study" : "own")}-${plan.id}.txt`,
    holds: over ? [] : [...(trouble ? [`This may be out of date. ${trouble}`] : []), ...holds(about, set, plan)],
    rows: [
      ["Network", network.name],
      [
        "Incident",
        incidentId &&
          `${about ? `${incidentName(about)}; ` : ""}${incidentId}, revision ${progress?.revision ?? set.revision}`,
      ],
      [set?.purpose === "return" ? "Repaired zone" : "Zone to isolate", list(zone, 20)],
      [
        "Plan",
        `${capitalised(planName(plan))} (${plan.id})${state.study && !progress ? "" : `, ${standing(progress)}`}`,
      ],
      ["Restores", `${kw(plan.restored_kw)}; ${kw(plan.unserved_kw)} of healthy load stays dark`],
      ["Interruption", interruption(plan)],
      ["Holds", holding(set, plan)],
      ["Tightest limit", plan.tightest && reading(plan.tightest)],
    ].filter(([, value]) => value),
    lines: lines({ plan, set, progress, zone, assumed }),
    later: laterSteps(plan),
    notes: [
      ...plan.dark.map((area) => `${list(area.sections, 8)} (${kw(area.kw)}) stays dark. ${darkReason(area, set)}`),
      ...(set?.notes ?? []).map(capitalised),
      "Work the steps in this order. The order holds only for the state that it was planned from.",
    ],
    signatures: [
      [over ? "Printed by" : "Written by", `${state.session.name}, ${dateTime(Date.now())}`],
      ["Checked by", ""],
      [
        "Approved by",
        progress
          ? `${progress.by ?? "the agent, in auto mode"}${progress.started ? `, ${dateTime(progress.started)}` : ""}`
          : "",
      ],
      ["Issued to", ""],
    ],
  };
}

export function orderText({ title, holds: held, rows, lines: steps, later, notes, signatures }) {
  const signed = signatures.map(([name, value]) => [name, value || "_".repeat(40)]);
  const parts = [
    [title],
    held.map((text) => `HOLD: ${text}`),
    columns(rows),
    columns([COLUMNS, ...steps]),
    ...later.map((part) => [part.title, ...columns([COLUMNS, ...part.lines])]),
    notes,
    columns(signed),
  ];
  const all = parts.filter((part) => part.length).flatMap((part) => [...part, ""]);
  // A line break in a name must not be able to forge a step.
  return all.map((line) => line.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, " ").trimEnd()).join("\r\n");
}

function columns(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((cells) => cells[column].length)));
  return rows.map((cells) => cells.map((cell, column) => cell.padEnd(widths[column])).join("  "));
}
