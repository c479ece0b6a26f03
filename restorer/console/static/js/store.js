// All that the page knows. Every change goes through `change`, and the page is drawn again from the whole.

import { network } from "./network.js";

const MOST_BUSES_ON_A_MAP = 20_000; // for the first view

export const wholeSheet = network.has_coordinates && network.buses.length <= MOST_BUSES_ON_A_MAP ? "buses" : "sections";

export const state = {
  // From the server
  session: null,
  health: { lost: "Connecting…" },
  snapshot: null,
  plans: new Map(), // by incident
  picture: null,
  alarms: { rows: [], flood: false, sounding: 0 },
  // The user's choices
  page: "network",
  sheet: null, // null follows what is going on
  silenced: 0, // the newest alarm that was sounding then
  pastOrder: null,
  selected: null,
  feeder: null, // its name
  incidentId: null,
  planId: null,
  done: null, // how many steps the preview has taken; null shows the network as it is
  draft: null, // {steps}: the operator's own order, while it is being written
  study: null, // {faults, work, at, hours, planSet, note}; null outside study mode
  // Asked of the server for those choices
  preview: null, // {key, plan, done, picture}
  verified: null, // {key, verdict, done, picture, note}: of the draft
  unlocked: null, // {key, plan}: the best plan if nothing were tagged
  outcome: null, // {key, picture}: after the chosen plan's last step
  oneLine: null, // {key, subject, schematics}
  history: null, // {filter, list, note, events, incidents, plan_sets}
  headroom: null, // {key, answer, note}
};

let listener = () => {};
let drawAsked = false;

export const onChange = (draw) => (listener = draw);

export function change(changes) {
  Object.assign(state, changes);
  if (drawAsked && !document.hidden) return;
  drawAsked = true;
  // Messages that come together are drawn together. A hidden tab gets no frames, but its title must keep up.
  (document.hidden ? queueMicrotask : requestAnimationFrame)(() => {
    drawAsked = false;
    listener();
  });
}

export const incidents = () => state.snapshot?.incidents ?? [];

export const incident = () =>
  state.study ? null : (incidents().find(({ id }) => id === state.incidentId) ?? incidents()[0]);

export const canShowOneLine = () =>
  Boolean(incident() || state.study?.faults.length || state.feeder || state.draft?.steps.length);

export function sheet() {
  const wanted = state.sheet ?? (incident() ? "oneline" : wholeSheet);
  return wanted === "oneline" && !canShowOneLine() ? wholeSheet : wanted;
}

export const planSet = () => (state.study ? state.study.planSet : state.plans.get(incident()?.id));

/** The progress of the plan that the agent is running for the chosen incident. */
export const running = () => (incident()?.progress?.state === "running" ? incident().progress : null);

/** The steps that must be taken before the network, as it has been left, breaks a limit. */
export const followUp = () => planSet()?.outlook?.follow_up;

export const offered = () => [...(planSet()?.plans ?? []), ...(planSet()?.part_time ?? []), ...[followUp() ?? []].flat()];

/** Names the draft together with the state that it starts from. */
export const draftKey = () =>
  JSON.stringify([state.draft.steps, planSet()?.situation ?? [state.picture.positions, state.snapshot?.tags]]);

export const verdict = () => (state.draft && state.verified?.key === draftKey() ? state.verified.verdict : null);

const NO_EFFECT = { id: "own", restored: [], dark: [], interrupted: [] };

export const recommended = () => offered().find(({ id }) => id === planSet().recommended) ?? offered()[0];

export function plan() {
  if (state.draft) return { ...NO_EFFECT, ...verdict()?.plan, steps: state.draft.steps, own: true };
  const plans = offered();
  return running()?.plan ?? plans.find(({ id }) => id === state.planId) ?? recommended();
}

/** False once all that the plans offer is to leave things as they are. */
export const hasWork = () => Boolean(running() || state.draft || offered().some(({ steps }) => steps.length));

/** Names the chosen plan together with the state that it starts from. */
export const planKey = () =>
  JSON.stringify([incident()?.id, planSet()?.revision, state.study?.planSet?.situation, plan()?.id]);

/** The picture after the chosen plan's last step, once the server has made it. */
export const outcome = () => (state.outcome?.key === planKey() ? state.outcome.picture : undefined);

export const wantsPreview = () =>
  state.done !== null && !state.draft && !running() && Boolean(planSet()?.situation) && plan()?.id === state.planId;

export function preview() {
  if (state.draft)
    return state.verified?.picture
      ? { ...state.verified, plan: plan(), done: Math.min(state.verified.done, state.draft.steps.length) }
      : null;
  return wantsPreview() && state.preview?.plan.id === state.planId ? state.preview : null;
}

export const picture = () => preview()?.picture ?? state.picture;

export function choosePlan({ id, steps }, done = steps.length) {
  change({
    page: state.page === "order" && !state.pastOrder ? "order" : "network",
    incidentId: incident()?.id ?? state.incidentId,
    draft: null,
    planId: id,
    done,
  });
}

/** Why the user cannot act now, or null. `switching` marks what can lead to a command. */
export function whyBlocked({ switching = false } = {}) {
  if (state.study) return "Nothing can be sent from study mode.";
  if (state.session?.role !== "operator") return "A viewer may look, but not act.";
  return state.health.lost ?? (switching ? state.health.stale : null);
}
