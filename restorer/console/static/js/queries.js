// What the page asks the server to work out: previews, studies and headroom. None of it reaches the agent.

import { post } from "./api.js";
import { toast } from "./dialog.js";
import { network, sectionOf } from "./network.js";
import {
  change,
  choosePlan,
  draftKey,
  incident,
  plan,
  planKey,
  planSet,
  running,
  state,
  wantsPreview,
  wholeSheet,
} from "./store.js";

const asking = new Set();

export const isBusy = (name) => asking.has(name);

const chosen = () => ({ situation: planSet().situation, steps: plan().steps });

/** Keeps `state[name]` as the answer for `key`. One request at a time, so that holding a key down builds no queue. */
async function keepCurrent(name, key, ask, failed) {
  if (asking.has(name) || state[name]?.key === key) return;
  asking.add(name);
  const changes = await ask().then((answer) => ({ [name]: { key, ...answer } }), failed);
  asking.delete(name);
  change(changes);
}

const pictureAfter = async (done) => ({
  plan: plan(),
  done,
  picture: await post("api/preview", { ...chosen(), done }),
});

export function keepPreviewCurrent() {
  const failed = (error) => (toast(`No preview: ${error.message}`), { done: null });
  if (wantsPreview()) keepCurrent("preview", `${planKey()} ${state.done}`, () => pictureAfter(state.done), failed);
}

export function keepOutcomeCurrent() {
  if (!(plan()?.steps.length || (plan() && planSet()?.at)) || !planSet()?.situation || running() || state.draft) return;
  const key = planKey();
  keepCurrent(
    "outcome",
    key,
    () => pictureAfter(plan().steps.length),
    () => ({ outcome: { key } }),
  );
}

/** Where tags or locks stand and load stays dark, what the best plan would be without them. */
export function keepUnlockedCurrent() {
  const set = planSet();
  if (!set?.situation?.locked.length || set.final === false || set.purpose === "return" || !set.plans[0]?.unserved_kw)
    return;
  const key = JSON.stringify(set.situation);
  keepCurrent(
    "unlocked",
    key,
    async () => ({ plan: await post("api/unlocked", set.situation) }),
    () => ({ unlocked: { key } }),
  );
}

export function keepVerdictCurrent() {
  if (!state.draft) return;
  const key = draftKey();
  const ask = () => post("api/verify", { situation: planSet()?.situation, steps: state.draft.steps });
  keepCurrent("verified", key, ask, (error) => ({ verified: { key, note: error.message } }));
}

export function keepOneLineCurrent(scope) {
  const subject = JSON.stringify([incident()?.id, state.study?.faults, state.feeder]);
  const ask = async () => ({ subject, schematics: await post("api/oneline", scope) });
  const failed = (error) => (toast(`No one-line: ${error.message}`), { sheet: wholeSheet, oneLine: null });
  keepCurrent("oneLine", JSON.stringify(scope), ask, failed);
}

export function setStudying(on) {
  change({
    page: "network",
    sheet: null,
    draft: null,
    study: on ? { faults: [] } : null,
    planId: null,
    done: null,
    preview: null,
    headroom: null,
  });
}

export async function study(faults, changes = {}) {
  const { work = false, at, hours } = { ...state.study, ...changes };
  const when = network.has_profiles && {
    at: new Date(at || Date.now()).toISOString(),
    hold_hours: hours ? Number(hours) : null,
  };
  const asked = { faults, work, at, hours, note: faults.length ? "Planning…" : null };
  change({ study: asked, draft: null, done: null, preview: null, headroom: null });
  if (!faults.length) return;
  const locations = [...new Set(faults.map(sectionOf))].map((section) => network.sections[section].location);
  const answer = await post("api/study", { faults: locations, work, ...when }).then(
    (found) => ({ planSet: found }),
    (error) => ({ note: error.message }),
  );
  if (state.study !== asked) return;
  change({ study: { ...asked, note: null, ...answer } });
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
