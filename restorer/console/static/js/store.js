// All that the page knows. Every change goes through `change`, and the page is drawn again from the whole.

export const state = {
  // From the server
  session: null,
  health: { lost: "Connecting…" },
  snapshot: null,
  plans: new Map(), // by incident
  picture: null,
  // The user's choices
  sheet: "buses",
  selected: null,
  feeder: null, // its name
  incidentId: null,
  planId: null,
  done: null, // how many steps the preview has taken; null shows the network as it is
  study: null, // {faults, planSet, note}; null outside study mode
  // Asked of the server for those choices
  preview: null, // {key, plan, done, picture}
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

export const planSet = () => (state.study ? state.study.planSet : state.plans.get(incident()?.id));

/** The progress of the plan that the agent is running for the chosen incident. */
export const running = () => (incident()?.progress?.state === "running" ? incident().progress : null);

export function plan() {
  const plans = planSet()?.plans ?? [];
  return running()?.plan ?? plans.find(({ id }) => id === state.planId) ?? plans[0];
}

/** False once all that the plans offer is to leave things as they are. */
export const hasWork = () => Boolean(running() || planSet()?.plans.some(({ steps }) => steps.length));

/** Names the chosen plan together with the state that it starts from. */
export const planKey = () => JSON.stringify([incident()?.id, planSet()?.revision, state.study?.faults, plan()?.id]);

export const wantsPreview = () =>
  state.done !== null && !running() && Boolean(planSet()?.situation) && plan()?.id === state.planId;

export const preview = () => (wantsPreview() && state.preview?.plan.id === state.planId ? state.preview : null);

export const picture = () => preview()?.picture ?? state.picture;

export function choosePlan({ id, steps }, done = steps.length) {
  change({ incidentId: incident()?.id ?? state.incidentId, planId: id, done });
}

/** Why the user cannot act now, or null. `switching` marks what can lead to a command. */
export function whyBlocked({ switching = false } = {}) {
  if (state.study) return "Nothing can be sent from study mode.";
  if (state.session?.role !== "operator") return "A viewer may look, but not act.";
  return state.health.lost ?? (switching ? state.health.stale : null);
}
