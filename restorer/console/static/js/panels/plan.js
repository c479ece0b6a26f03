// The right column while there is a plan: what it does, step by step, and what it leaves undone.

import { abort, actionButton, approve, markRepaired, recordPosition, release } from "../actions.js";
import { button, chip, facts, h } from "../dom.js";
import { total, withLoad } from "../network.js";
import { printOrder, saveOrder } from "../order.js";
import { findHeadroom } from "../queries.js";
import { link } from "../selection.js";
import {
  choosePlan,
  hasWork,
  incident,
  plan,
  planKey,
  planSet,
  preview,
  running,
  state,
  whyBlocked,
} from "../store.js";
import { capitalised, count, kw, list, minutes, reading, stepText, whole, whyDark } from "../words.js";
import { figures, heading, notes, notice, quiet, row, title } from "./parts.js";

export function planDetail() {
  const [chosen, set, about] = [plan(), planSet(), incident()];
  if (!chosen) return [title("No plan yet"), standing(about)];
  if (!hasWork())
    return [title("Nothing to switch"), about && standing(about), darkAreas(chosen), strength(chosen), footnotes(set)];
  const revision = running()?.revision ?? set.revision;
  return [
    title(
      running() ? `Running plan ${chosen.rank}` : `Plan ${chosen.rank} of ${set.plans.length}`,
      about && h("span", { class: "quiet" }, `revision ${revision}`),
    ),
    figures([
      ["restored", kw(chosen.restored_kw)],
      ["healthy, left dark", kw(chosen.unserved_kw)],
      [chosen.all_remote ? "all remote" : "needs a crew", minutes(chosen.minutes)],
    ]),
    about && standing(about),
    steps(chosen),
    darkAreas(chosen),
    strength(chosen),
    set && footnotes(set),
  ];
}

function standing({ reason, doubts, progress }) {
  return [
    h("p", { id: "standing", class: "spaced" }, capitalised(reason)),
    progress?.state === "finished" && quiet(`Done: ${progress.plan.steps.map(stepText).join(", ")}.`),
    progress?.state === "stopped" &&
      notice(`The last plan stopped after ${count(progress.done, "step")}: ${progress.reason}`),
    doubts.map((doubt) => notice(`Location uncertain: ${doubt}`)),
  ];
}

function steps(chosen) {
  if (!chosen.steps.length) return null;
  const progress = running();
  const done = (progress ?? preview())?.done ?? 0;
  const stepRow = (step, index) => {
    const current = progress && index === done;
    const cells = [
      h("span", { class: "ordinal" }, progress && index < done ? "✓" : index + 1),
      h("span", {}, stepText(step), " ", !step.remote && chip("crew")),
      current
        ? h("span", { class: "warning" }, step.remote ? "in hand" : "waits for the crew")
        : h("span", { class: "quiet" }, progress && index < done ? "done" : step.purpose),
    ];
    const tone = `${index < done ? "applied" : ""} ${current ? "current" : ""}`;
    return progress
      ? h("div", { class: `row ${tone}` }, cells)
      : row(index, index + 1 === done, () => choosePlan(chosen, index + 1), cells, tone);
  };
  return [
    heading(
      "Steps",
      progress
        ? `${done} of ${chosen.steps.length} done, by ${progress.by ?? "the agent"}`
        : "choose one to preview it",
    ),
    h("div", { class: "rows steps" }, chosen.steps.map(stepRow)),
    chosen.interrupted.length > 0 &&
      notice(
        `Interrupts ${count(total(chosen.interrupted, "customers"), "customer")} with supply now, in ${list(withLoad(chosen.interrupted))}.`,
      ),
  ];
}

function darkAreas({ dark }) {
  const area = (each) => [
    h("strong", {}, kw(each.kw)),
    ` in ${list(withLoad(each.sections))}`,
    total(each.sections, "priority_kw") > 0 && h("span", { class: "warning" }, " ★ priority"),
    quiet(whyDark(each)),
  ];
  return dark.length > 0 && [heading("Why load stays dark"), notes(dark.toSorted((a, b) => b.kw - a.kw).map(area))];
}

function strength(chosen) {
  const { loading_margin: margin, tightest, v_min_pu, losses_kw } = chosen;
  return [
    heading(chosen.steps.length ? "After the last step" : "As it stands"),
    facts([
      ["Margin", margin == null ? "none given" : `${(Math.floor(100 * margin + 1e-9) / 100).toFixed(2)} × load, to a limit`],
      ["Tightest", tightest && link(tightest.kind, tightest.element, reading(tightest))],
      ["Voltage", `${v_min_pu.toFixed(3)} pu at the lowest`],
      ["Losses", kw(losses_kw)],
      ["Headroom", headroomOffer()],
    ]),
    headroom(),
  ];
}

function headroomAnswer() {
  return state.headroom?.key === planKey() ? state.headroom : {};
}

function headroomOffer() {
  const { answer, note } = headroomAnswer();
  if (answer || running() || !planSet().situation) return null;
  return note
    ? quiet(note)
    : button("Work it out", findHeadroom, { class: "link", title: "How much generation may connect" });
}

function headroom() {
  const { answer } = headroomAnswer();
  const line = ({ feeder, least_kw, median_kw, bus, limit }) => [
    `${feeder}: `,
    h("strong", {}, kw(Math.floor(least_kw))),
    ` anywhere, ${whole(Math.floor(median_kw))} at half of its buses`,
    quiet("Least at ", link("bus", bus), `, held by ${limit ? reading(limit) : "voltage collapse"}.`),
  ];
  return (
    answer && [
      heading("Headroom", "generation that fits at one bus"),
      answer.feeders.length ? notes(answer.feeders.map(line)) : quiet("The plan touches no live feeder."),
      answer.notes.map((note) => quiet(capitalised(note))),
    ]
  );
}

function footnotes({ inherited, notes: remarks, checks }) {
  const lines = [
    ...remarks.map(capitalised),
    inherited.length > 0 &&
      `${count(inherited.length, "limit")} broken before this plan, and made no worse: ${list(inherited.map(reading), 1)}.`,
    checks.length > 0 && `Checked at every step: ${checks.join(", ")}.`,
  ].filter(Boolean);
  return lines.length > 0 && [heading("Notes"), notes(lines.map((line) => quiet(line)))];
}

export function planActions() {
  const [chosen, about, progress] = [plan(), incident(), running()];
  const hasSteps = chosen?.steps.length > 0;
  const approval = about && hasSteps && !progress && approve(planSet(), chosen);
  const reason = approval ? approval.whyNot() : about && whyBlocked();
  const buttons = [
    approval && actionButton(`Approve plan ${chosen.rank}…`, approval, { class: "primary wide" }),
    progress && actionButton("Abort…", abort(about.id), { class: "danger wide" }),
    hasSteps && [
      button("Print", printOrder, { title: "Print the switching order" }),
      button("Save", saveOrder, { title: "Save the switching order" }),
    ],
  ];
  const field = about ? fieldActions(about, progress) : [];
  return [
    field.length > 0 && h("div", { class: "buttons", "data-key": "field" }, field),
    hasSteps && h("div", { class: "buttons" }, buttons),
    reason && h("p", { id: "why-not", class: "quiet" }, reason),
  ];
}

/** What only a crew's word can move on: a manual step, a repair, a release. */
function fieldActions({ id, causes, phase }, progress) {
  const step = progress?.plan.steps[progress.done];
  const position = { open: "open", close: "closed" }[step?.action];
  const active = (kind) => causes.filter((cause) => cause.kind === kind && cause.state === "active" && !progress);
  const held = [...causes.filter((cause) => cause.state === "cleared"), ...active("trip")];
  const faults = phase === "restored" ? active("fault") : [];
  const wide = { class: "wide" };
  return [
    position &&
      !step.remote &&
      actionButton(`Record ${step.switch} ${position}…`, recordPosition(step.switch, position), wide),
    ...held.map((cause) => actionButton(`Release ${list(cause.sections, 1) || cause.id}…`, release(id, cause), wide)),
    ...faults.map((fault) => actionButton(`Record ${list(fault.sections, 1)} repaired…`, markRepaired(fault), wide)),
  ].filter(Boolean);
}
