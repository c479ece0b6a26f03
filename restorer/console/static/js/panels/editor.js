// The right column while an operator writes an order: its steps, and the verdict on each.

import { runOwnOrder } from "../actions/plans.js";
import { actionButton } from "../actions/request.js";
import { button, classes, h } from "../dom.js";
import { setSteps } from "../draft.js";
import { holding, holds, interruption } from "../facts.js";
import { change, draftKey, incident, plan, planSet, state, verdict } from "../store.js";
import { capitalised, count, kw, reading, stepText } from "../words.js";
import { heading, notice, quiet, title } from "./parts.js";
import { darkAreas } from "./plan.js";

export function editor() {
  const { steps } = state.draft;
  const found = verdict();
  return [
    title("Your order"),
    quiet("Click a switch, or find it by its id, to add a step."),
    steps.length > 0 &&
      h(
        "div",
        { class: "rows steps draft spaced" },
        steps.map((step, at) => stepRow(step, at, found)),
      ),
    h("div", { id: "verdict", role: "status" }, steps.length > 0 && summary(found)),
    found?.safe && steps.length > 0 && consequences(found),
  ];
}

function stepRow(step, at, found) {
  const { steps } = state.draft;
  const standing = !found
    ? "checking"
    : found.safe || at + 1 < found.step
      ? "safe"
      : at + 1 === found.step
        ? "unsafe"
        : "not checked";
  const edit = (label, name, changed) =>
    button(label, () => setSteps(changed), { "aria-label": `${name} step ${at + 1}`, disabled: !changed });
  const swapped = (other) => steps[other] && steps.with(at, steps[other]).with(other, step);
  return h(
    "div",
    { class: classes("row", standing === "unsafe" && "unsafe") },
    h("span", { class: "ordinal" }, at + 1),
    h("span", {}, stepText(step), " ", h("span", { class: standing === "unsafe" ? "alarm" : "quiet" }, standing)),
    h(
      "span",
      {},
      edit("↑", "Move up", swapped(at - 1)),
      edit("↓", "Move down", swapped(at + 1)),
      edit("✕", "Remove", steps.toSpliced(at, 1)),
    ),
  );
}

function summary(found) {
  if (!found) return quiet((state.verified?.key === draftKey() && state.verified.note) || "Checking…");
  if (!found.safe)
    return notice(h("strong", { class: "alarm" }, `Step ${found.step} is unsafe. `), capitalised(found.reason));
  return [
    heading("Verdict"),
    h("p", {}, h("strong", {}, "Every step is safe.")),
    found.notes.map((note) => notice(note)),
  ];
}

function consequences({ plan: own, best }) {
  const outcome = ({ operations, unserved_kw }) =>
    `${count(operations, "step")}, and leaves ${kw(unserved_kw)} of healthy load dark`;
  const lasts = holding(planSet(), own);
  return [
    h("p", {}, `It takes ${outcome(own)}.`),
    best && quiet(`The best plan takes ${outcome(best)}.`),
    own.tightest && quiet(`Tightest: ${reading(own.tightest)}.`),
    lasts && quiet(`It holds ${lasts}.`),
    [interruption(own), ...holds(incident(), planSet(), plan())].map((text) => text && notice(text)),
    darkAreas(own),
  ];
}

export function editorActions() {
  const ready = verdict()?.safe && state.draft.steps.length > 0;
  const run = runOwnOrder(incident(), plan());
  const buttons = h(
    "div",
    { class: "buttons", "data-key": "editor" },
    !state.study && actionButton("Run your order…", run, { class: "primary wide" }),
    button("Order", () => change({ page: "order", pastOrder: null }), { disabled: !ready }),
    button("Discard", () => change({ draft: null })),
  );
  return [buttons, ready && !state.study && run.whyNot() && quiet(run.whyNot())];
}
