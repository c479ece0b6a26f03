// The buttons under the plan.

import { endWork, estimateRepair, markRepaired, recordPosition, release } from "../actions/field.js";
import { abort, approve } from "../actions/plans.js";
import { actionButton } from "../actions/request.js";
import { button, h } from "../dom.js";
import { startDraft } from "../draft.js";
import { faultPlace, phaseOf, planName } from "../facts.js";
import { change, incident, plan, planSet, running, whyBlocked } from "../store.js";

export function planActions() {
  const [chosen, about, progress] = [plan(), incident(), running()];
  const hasSteps = chosen?.steps.length > 0;
  const approval = about && hasSteps && !progress && approve(planSet(), chosen);
  const reason = approval ? approval.whyNot() : about && whyBlocked();
  const buttons = [
    approval && actionButton(`Approve ${planName(chosen)}…`, approval, { class: "primary wide" }),
    progress && actionButton("Abort…", abort(about.id), { class: "danger wide" }),
    hasSteps &&
      button("Order", () => change({ page: "order", pastOrder: null }), {
        title: "The switching order, to print or save",
      }),
    !progress &&
      (!about || planSet()?.situation) &&
      button(hasSteps ? "Edit" : "Write an order", () => startDraft(chosen?.steps ?? []), {
        title: "Write your own order, and have it checked",
      }),
  ];
  const field = about ? fieldActions(about, progress) : [];
  return [
    field.length > 0 && h("div", { class: "buttons", "data-key": "field" }, field),
    h("div", { class: "buttons", "data-key": "plan" }, buttons),
    reason && h("p", { id: "why-not", class: "quiet" }, reason),
  ];
}

/** What only a crew's word can move on: a manual step, a repair, a release. */
function fieldActions(about, progress) {
  const { id, causes } = about;
  const step = progress?.plan.steps[progress.done];
  const position = { open: "open", close: "closed" }[step?.action];
  const active = (kind) => causes.filter((cause) => cause.kind === kind && cause.state === "active" && !progress);
  const held = [...causes.filter((cause) => cause.state === "cleared"), ...active("trip")];
  const faults = ["restored", "isolated"].includes(phaseOf(about)) ? active("fault") : [];
  const wide = { class: "wide" };
  return [
    position &&
      !step.remote &&
      actionButton(`Record ${step.switch} ${position}…`, recordPosition(step.switch, position), wide),
    ...(planSet()?.at && about.phase !== "returning" && !progress ? [actionButton("Repair time…", estimateRepair(id), wide)] : []),
    ...held.map((cause) => actionButton(`Release ${faultPlace(cause).text || cause.id}…`, release(id, cause), wide)),
    ...active("work").map((work) => actionButton(`Work at ${faultPlace(work).text} is over…`, endWork(work), wide)),
    ...faults.map((fault) => actionButton(`Record ${faultPlace(fault).text} repaired…`, markRepaired(fault), wide)),
  ].filter(Boolean);
}
