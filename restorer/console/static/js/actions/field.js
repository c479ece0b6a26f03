// What an operator tells the agent of the field.

import { post } from "../api.js";
import { h } from "../dom.js";
import { faultPlace } from "../facts.js";
import { locationOf } from "../network.js";
import { setStudying } from "../queries.js";
import { change, state } from "../store.js";
import { field, request } from "./request.js";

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

export const markRepaired = (cause) =>
  request(
    "fault",
    { fault: cause.id, active: false },
    {
      title: `Record the fault at ${faultPlace(cause).text} as repaired?`,
      body: h("p", {}, `The agent plans the way back to normal. It stays dark until you release it.`),
      verb: "It is repaired",
    },
  );

export const release = (incident, cause) =>
  request(
    "release",
    { incident, location: locationOf(cause.sections[0]) },
    {
      title: `Release ${faultPlace(cause).text || cause.id}?`,
      body: [
        cause.kind === "trip" &&
          cause.state === "active" &&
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
      title: active ? `Keep ${id} dark for work?` : `Is ${id} no longer a work site?`,
      body: active
        ? [h("p", {}, "No plan will energise this section. This does not isolate it."), field("Reason", "reason")]
        : h("p", {}, "Confirm that every crew is clear. Plans may energise it again."),
      verb: active ? "Keep it dark" : "Crews are clear",
    },
  );

export const planWork = ({ id, location }) =>
  request(
    "work",
    { location, active: true },
    {
      title: `Plan to take ${id} out for work?`,
      body: [
        h("p", {}, "The agent plans the order. It switches nothing until you approve one, in any mode."),
        field("Reason", "reason"),
      ],
      verb: "Plan it",
    },
  );

export const endWork = (cause) =>
  request(
    "work",
    { location: cause.location ?? locationOf(cause.sections[0]), active: false },
    {
      title: `Is the work at ${faultPlace(cause).text} done, or called off?`,
      body: h("p", {}, "The agent plans the way back to normal. What is dark stays so until you release it."),
      verb: "The work is over",
    },
  );

export const estimateRepair = (incident) =>
  request(
    "estimate",
    { incident },
    {
      title: "Give the time of the repair?",
      body: [
        h("p", {}, "The agent plans again, for a state that holds until then."),
        field("Repaired by", "repair_by", { type: "datetime-local" }),
      ],
      verb: "Plan for it",
      convert: ({ repair_by }) => ({ repair_by: new Date(repair_by).toISOString() }),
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
