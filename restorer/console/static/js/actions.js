// Everything that an operator can ask of the agent. Each is confirmed first, and the agent journals it.

import { post } from "./api.js";
import { confirmation } from "./dialog.js";
import { button, h } from "./dom.js";
import { locationOf } from "./network.js";
import { setStudying } from "./queries.js";
import { change, state, whyBlocked } from "./store.js";
import { count, kw, list, stepText } from "./words.js";

const PATIENCE_MS = 15_000; // a request that waits in the browser's queue must not go out long afterwards
const MODES = {
  advisory: "The agent will send no command, and any plan that is running stops.",
  confirm: "The agent will run a plan once an operator approves it.",
  auto: "The agent will run the best all-remote plan by itself, whenever a fault's location is certain.",
};

/** A button for an action, disabled with the reason while it cannot be taken. */
export function actionButton(label, action, properties) {
  const reason = action.whyNot();
  return button(label, () => confirmation(action), { disabled: Boolean(reason), title: reason, ...properties });
}

function request(name, fields, { switching, whyNot = () => null, after = () => {}, ...wording }) {
  return {
    ...wording,
    whyNot: () => whyBlocked({ switching }) ?? whyNot(),
    async send(typed) {
      const body = { action: name, fields: { ...fields, ...typed } };
      const answer = await post("api/act", body, AbortSignal.timeout(PATIENCE_MS));
      if (!answer.accepted) throw new Error(`The agent refused: ${answer.reason}`);
      after();
    },
  };
}

const field = (label, name, properties) =>
  h("label", {}, label, h("input", { name, required: true, maxlength: 500, autocomplete: "off", ...properties }));

export function approve({ incident, revision }, plan) {
  const steps = plan.steps.map((step) => h("li", {}, stepText(step), !step.remote && " (by a crew)"));
  return request(
    "approve",
    { incident, revision, plan: plan.id },
    {
      title: `Run plan ${plan.rank}?`,
      body: [
        h(
          "p",
          {},
          `Incident ${incident}, revision ${revision}. It restores ${kw(plan.restored_kw)}, and leaves ${kw(plan.unserved_kw)} of healthy load dark.`,
        ),
        h("ol", {}, steps),
        plan.interrupted.length > 0 && h("p", { class: "warning" }, `It interrupts ${list(plan.interrupted, 8)}.`),
      ],
      verb: `Run ${count(plan.steps.length, "step")}`,
      switching: true,
      whyNot: () => whyNotApprove(incident, revision),
      after: () => change({ done: null }),
    },
  );
}

function whyNotApprove(incident, revision) {
  const latest = state.plans.get(incident);
  if (state.snapshot?.mode === "advisory") return "In advisory mode the agent runs no plan.";
  if (state.health.problem) return `The agent cannot command: ${state.health.problem}`;
  if (latest?.revision !== revision) return "The plans have changed. Look at the new ones first.";
  return latest.final ? null : "The agent is still searching.";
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

export const setMode = (mode) =>
  request(
    "mode",
    { mode },
    {
      title: `Change to ${mode} mode?`,
      body: h("p", {}, MODES[mode]),
      verb: `Change to ${mode}`,
      switching: mode !== "advisory",
    },
  );

export const setTag = (id, active) =>
  request(
    "tag",
    { switch: id, active },
    {
      title: active ? `Tag ${id}?` : `Free ${id}?`,
      body: active
        ? [h("p", {}, "A tagged switch is never operated. A plan that needs it stops."), field("Reason", "reason")]
        : h("p", {}, "This takes off its tag, or if it has none, the lock of a failed command. Plans may then use it."),
      verb: active ? "Tag it" : "Take it off",
    },
  );

export const recordPosition = (id, position) =>
  request(
    "position",
    { switch: id, position },
    {
      title: `Record ${id} as ${position}?`,
      body: h("p", {}, "This moves nothing. Record only what a crew has seen: the next steps rely on it."),
      verb: `It is ${position}`,
    },
  );

export const enterFault = (location = "") =>
  request(
    "fault",
    { fault: `phoned-${Math.random().toString(36).slice(2, 10)}` },
    {
      title: "Enter a fault that was phoned in?",
      body: [
        h("p", {}, "The agent takes its whole section as faulted, and plans for it. In auto mode it will switch."),
        field("Bus or line id", "location", { value: location }),
      ],
      verb: "Enter the fault",
    },
  );

export const markRepaired = ({ id, sections }) =>
  request(
    "fault",
    { fault: id, active: false },
    {
      title: `Record fault ${id} as repaired?`,
      body: h("p", {}, `The agent plans the way back to normal. ${list(sections)} stays dark until you release it.`),
      verb: "It is repaired",
    },
  );

export const release = (incident, { id, state: standing, sections }) =>
  request(
    "release",
    { incident, location: locationOf(sections[0]) },
    {
      title: `Release ${list(sections) || id}?`,
      body: [
        standing === "active" &&
          h("p", { class: "warning" }, "This fault was never located. A release also says that it is repaired."),
        h(
          "p",
          {},
          "Confirm that every crew is clear of the line and all earths are off. An approved plan may then energise it.",
        ),
      ],
      verb: "Crews are clear",
      switching: true,
    },
  );

export const setWorkSite = ({ id, location }, active) =>
  request(
    "worksite",
    { location, active },
    {
      title: active ? `Keep ${id} dark for work?` : `End the work on ${id}?`,
      body: active
        ? [h("p", {}, "No plan will energise this section. This does not isolate it."), field("Reason", "reason")]
        : h("p", {}, "Confirm that every crew is clear. Plans may energise it again."),
      verb: active ? "Keep it dark" : "Crews are clear",
    },
  );

/** The demo's simulator is no part of the agent, so this is offered in study mode too, and leaves it. */
export const simulate = ({ id, location }, active) => ({
  title: active ? `Put a fault on ${id}?` : `Repair the fault on ${id}?`,
  body: h("p", {}, "This happens in the simulator. The agent learns of it as it would from the field."),
  verb: active ? "Fault it" : "Repair it",
  whyNot: () => state.health.lost,
  async send() {
    await post("api/simulate", { location, active });
    setStudying(false);
    change({ selected: null });
  },
});
