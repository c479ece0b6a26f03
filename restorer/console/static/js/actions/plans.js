// Starting and stopping plans.

import { h } from "../dom.js";
import { feedersOf, holds, interruption, modeOf, planName, unreleased } from "../facts.js";
import { change, incidents, planSet, state, verdict } from "../store.js";
import { count, kw, stepText } from "../words.js";
import { request } from "./request.js";

const stepList = ({ steps }) =>
  h(
    "ol",
    { tabindex: 0 },
    steps.map((step) => h("li", {}, stepText(step), !step.remote && " (by a crew)")),
  );

const warnings = (about, set, plan) =>
  [...holds(about, set, plan), interruption(plan)].map((text) => text && h("p", { class: "warning" }, text));

export function approve(set, plan) {
  const { incident, revision } = set;
  const about = incidents().find(({ id }) => id === incident);
  return request(
    "approve",
    { incident, revision, plan: plan.id },
    {
      title: `Run ${planName(plan)}?`,
      body: [
        h(
          "p",
          {},
          `Incident ${incident}, revision ${revision}. It restores ${kw(plan.restored_kw)}, and leaves ${kw(plan.unserved_kw)} of healthy load dark.`,
        ),
        stepList(plan),
        warnings(about, set, plan),
      ],
      verb: `Run ${count(plan.steps.length, "step")}`,
      switching: true,
      whyNot: () => whyNotApprove(incident, revision, plan),
      after: () => change({ done: null }),
    },
  );
}

function whyNoCommands(incident, plan) {
  const about = incidents().find(({ id }) => id === incident);
  const modes = feedersOf(plan.steps).map(modeOf);
  if ((modes.length ? modes : [state.snapshot?.mode]).includes("advisory"))
    return "In advisory mode the agent runs no plan.";
  if (state.health.problem) return `The agent cannot command: ${state.health.problem}`;
  if (state.plans.get(incident)?.purpose === "return" && unreleased(about).length)
    return "Release the repaired section first.";
  const refusal = about?.why_not_approve?.[plan.id];
  return refusal ? `The agent would refuse: ${refusal}` : null;
}

function whyNotApprove(incident, revision, plan) {
  const latest = state.plans.get(incident);
  if (latest?.revision !== revision) return "The plans have changed. Look at the new ones first.";
  return whyNoCommands(incident, plan) ?? (latest.final ? null : "The agent is still searching.");
}

export function runOwnOrder(about, plan) {
  const steps = plan.steps.map((step) => (step.switch ? { switch: step.switch, action: step.action } : step));
  return request(
    "order",
    { incident: about?.id, steps, run: true },
    {
      title: "Run your order?",
      body: [
        stepList(plan),
        warnings(about, planSet(), plan),
        h("p", {}, "The agent checks it again, and each step before it is taken."),
      ],
      verb: `Run ${count(steps.length, "step")}`,
      switching: true,
      whyNot: () =>
        !about
          ? "The agent runs an order only for an incident, or for planned work."
          : !verdict()?.safe
            ? "It must be found safe first."
            : whyNoCommands(about.id, plan),
      after: () => change({ draft: null }),
    },
  );
}

export const abort = (incident) =>
  request(
    "abort",
    { incident },
    {
      title: `Abort the plan for ${incident}?`,
      body: h("p", {}, "No further command is sent. One that is already on its way may still move its switch."),
      verb: "Abort the plan",
    },
  );
