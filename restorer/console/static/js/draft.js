// The operator's own order, while it is being written.

import { toast } from "./dialog.js";
import { network } from "./network.js";
import { change, incident, planSet, state } from "./store.js";

export const startDraft = (steps) =>
  change({ draft: { steps, incident: incident()?.id }, verified: null, selected: null, done: null });

export const setSteps = (steps) => change({ draft: { ...state.draft, steps } });

/** The step moves the switch from where the earlier steps leave it. */
export function addStep(index) {
  const { id, remote } = network.switches[index];
  const { steps } = state.draft;
  const last = steps.findLast((step) => step.switch === id);
  const startsOpen = planSet()?.tripped.includes(id) || state.picture.positions[index] === "open";
  const isOpen = last ? last.action === "open" : startsOpen;
  setSteps([...steps, { switch: id, action: isOpen ? "close" : "open", remote }]);
}

/** A draft belongs to the incident that it was begun for, or to a network with none. */
export function dropDraft() {
  state.draft = null;
  toast("The incidents have changed, so the order that you were writing is dropped.");
}
