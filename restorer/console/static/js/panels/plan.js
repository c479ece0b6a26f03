// The right column while there is a plan: what it does, step by step, and what it leaves undone.

import { button, chip, h } from "../dom.js";
import { darkReason, holds, interruption, loaded, planName } from "../facts.js";
import { network, total } from "../network.js";
import { openHistory } from "../pages/history.js";
import { link } from "../selection.js";
import { choosePlan, hasWork, incident, plan, planSet, preview, recommended, running, state } from "../store.js";
import { capitalised, clock, count, dateTime, kw, list, minutes, percent, reading, stepText } from "../words.js";
import { figures, heading, notes, notice, quiet, row, title } from "./parts.js";
import { strength } from "./strength.js";

export function planDetail() {
  const [chosen, set, about] = [plan(), planSet(), incident()];
  if (!chosen) return [title("No plan yet"), standing(about)];
  if (!hasWork())
    return [
      title("Nothing to switch"),
      about && standing(about),
      holds(about, set, chosen).map((text) => notice(text)),
      darkAreas(chosen),
      strength(chosen),
      footnotes(set),
    ];
  const revision = running()?.revision ?? set.revision;
  return [
    title(
      running()
        ? `Running ${planName(chosen)}`
        : chosen.rank
          ? `Plan ${chosen.rank} of ${set.plans.length}`
          : capitalised(planName(chosen)),
      about &&
        h(
          "span",
          { class: "quiet" },
          `${!running() && chosen === recommended() ? "recommended · " : ""}revision ${revision}`,
        ),
    ),
    figures([
      ["to restore", kw(chosen.restored_kw)],
      ["healthy, stays dark", kw(chosen.unserved_kw)],
      [chosen.all_remote ? "all remote" : "by crew", minutes(chosen.minutes)],
    ]),
    about && standing(about),
    !running() && chosen === recommended() && chosen.rank > 1 && quiet("It is the best plan that needs no crew."),
    holds(about, set, chosen).map((text) => notice(text)),
    steps(chosen),
    later(chosen),
    darkAreas(chosen),
    strength(chosen),
    set && footnotes(set),
  ];
}

function standing({ id, reason, remedy, progress }) {
  const record = button("The order as it was run", () => openHistory({ incident: id }), { class: "link" });
  return [
    h(
      "div",
      { id: "standing", role: "status" },
      h("strong", {}, capitalised(reason)),
      remedy && h("p", {}, capitalised(remedy)),
    ),
    progress?.state === "finished" && quiet(`Done: ${list(progress.plan.steps.map(stepText), 8)}. `, record),
    progress?.state === "stopped" &&
      notice(`The last plan stopped after ${count(progress.done, "step")}: ${progress.reason}. `, record),
    outlook(id),
    (state.picture.patrols ?? []).filter((patrol) => patrol.incident === id).map(patrolAdvice),
  ];
}

/** How long the network may stay as the agent has left it. */
function outlook(id) {
  const { hold_until, holds_until, ended_by, alarm } =
    state.snapshot.outlooks?.find((each) => each.incident === id) ?? {};
  const end =
    holds_until &&
    `As switched, it holds until ${dateTime(holds_until)}${ended_by ? `; then ${reading(ended_by)}` : ""}.`;
  return [
    hold_until && quiet(`Plans must hold until ${dateTime(hold_until)}.`),
    end && (alarm ? notice(end) : quiet(end)),
  ];
}

function patrolAdvice({ switch: index, beyond, share }) {
  const names = loaded(beyond.map((section) => network.sections[section].id));
  return h(
    "p",
    { id: "patrol", class: "notice" },
    h("strong", {}, "Patrol: check ", link("switch", network.switches[index].id), " first. "),
    `If fault current passed it, the fault is beyond, in ${list(names, 3)}: ${percent(share)} of the suspect line.`,
  );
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
    interruption(chosen) && notice(interruption(chosen)),
  ];
}

function later({ follow_up = [], holds_until, tags = [], return_steps = [], islands = [] }) {
  const part = (name, items) =>
    items.length > 0 && [
      heading(name),
      h(
        "ol",
        { class: "numbered" },
        items.map((step) => h("li", {}, stepText(step))),
      ),
    ];
  return [
    part(`Then, before ${holds_until && clock(holds_until)}`, follow_up),
    tags.length > 0 && [heading("Points to tag"), h("p", {}, tags.join(", "))],
    part("The way back", return_steps),
    islands.map(({ unit, load_kw, steps: own }) => part(`Island on ${unit}, ${kw(load_kw)}`, own)),
  ];
}

export function darkAreas({ dark }) {
  const area = (each) => [
    h("strong", {}, kw(each.kw)),
    ` in ${list(loaded(each.sections))}`,
    total(each.sections, "priority_kw") > 0 && h("span", { class: "warning" }, " ★ priority"),
    quiet(darkReason(each, planSet())),
  ];
  return dark.length > 0 && [heading("Why load stays dark"), notes(dark.toSorted((a, b) => b.kw - a.kw).map(area))];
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
