// What the page asks the server to work out: previews, studies and headroom. None of it reaches the agent.

import { post } from "./api.js";
import { toast } from "./dialog.js";
import { network } from "./network.js";
import { change, choosePlan, plan, planKey, planSet, state, wantsPreview } from "./store.js";

let previewAsked = false;

const chosen = () => ({ situation: planSet().situation, steps: plan().steps });

/** One request at a time, so that holding a key down skips steps and builds no queue. */
export async function keepPreviewCurrent() {
  const key = `${planKey()} ${state.done}`;
  if (previewAsked || !wantsPreview() || state.preview?.key === key) return;
  const asked = { key, plan: plan(), done: state.done };
  previewAsked = true;
  try {
    change({ preview: { ...asked, picture: await post("api/preview", { ...chosen(), done: asked.done }) } });
  } catch (error) {
    toast(`No preview: ${error.message}`);
    change({ done: null });
  } finally {
    previewAsked = false;
  }
}

export function setStudying(on) {
  change({ study: on ? { faults: [] } : null, planId: null, done: null, preview: null, headroom: null });
}

export async function study(faults) {
  const asked = { faults, note: faults.length ? "Planning…" : null };
  change({ study: asked, done: null, preview: null, headroom: null });
  if (!faults.length) return;
  const locations = faults.map((section) => network.sections[section].location);
  const answer = await post("api/study", { faults: locations }).then(
    (found) => ({ planSet: found }),
    (error) => ({ note: error.message }),
  );
  if (state.study !== asked) return;
  change({ study: { faults, ...answer } });
  if (answer.planSet?.plans.length) choosePlan(answer.planSet.plans[0]);
}

export async function findHeadroom() {
  const asked = { key: planKey(), note: "Working it out…" };
  change({ headroom: asked });
  const answer = await post("api/headroom", { ...chosen(), done: plan().steps.length }).then(
    (found) => ({ answer: found }),
    (error) => ({ note: error.message }),
  );
  if (state.headroom === asked) change({ headroom: { key: asked.key, ...answer } });
}
