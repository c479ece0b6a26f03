// What the agent may do, and which alarms sound.

import { post } from "../api.js";
import { h } from "../dom.js";
import { state } from "../store.js";
import { count } from "../words.js";
import { choice, field, request } from "./request.js";

export const MODES = {
  advisory: "The agent will send no command, and any plan that is running stops.",
  confirm: "The agent will run a plan once an operator approves it.",
  auto: "The agent will run the best all-remote plan by itself, whenever a fault's location is certain.",
};

const whyModeIsFixed = () => (state.snapshot?.mode_locked ? "The mode is locked for training." : null);

export const setMode = (mode) =>
  request(
    "mode",
    { mode },
    {
      title: `Change to ${mode} mode?`,
      body: h("p", {}, MODES[mode]),
      verb: `Change to ${mode}`,
      switching: mode !== "advisory",
      whyNot: whyModeIsFixed,
    },
  );

export const setFeederMode = (feeder, mode) =>
  request(
    "feeder",
    { feeder, mode },
    {
      title: mode ? `Put ${feeder} in ${mode} mode?` : `Let ${feeder} follow the agent's mode?`,
      body: h("p", {}, `On this feeder alone. ${MODES[mode ?? state.snapshot?.mode] ?? ""}`),
      verb: "Change its mode",
      whyNot: whyModeIsFixed,
      switching: mode !== "advisory",
    },
  );

const BLOCKS = ["storm", "live_line_work", "load_shedding", "other"].map((kind) => [kind, kind.replaceAll("_", " ")]);

export const setBlock = (feeder, active) =>
  request(
    "block",
    { feeder, active },
    {
      title: `${active ? "Block automation" : "Lift the block"} on ${feeder ?? "every feeder"}?`,
      body: active
        ? [
            h("p", {}, "The agent will command nothing there, and move no load onto it."),
            choice("For", "kind", BLOCKS),
            field("Reason", "reason"),
          ]
        : h("p", {}, "The agent may switch there again, as its mode allows."),
      verb: active ? "Block it" : "Lift it",
      switching: !active,
    },
  );

/** Alarms are the console's own, so they can be handled in a study, and with no agent. */
export const whyNotAlarms = () => (state.session.role === "operator" ? null : "A viewer may look, but not act.");

export const shelve = (numbers) => ({
  title: `Shelve ${count(numbers.length, "alarm")}?`,
  body: [
    h("p", {}, "It is silent until the time is up, and is then raised again if it still stands."),
    field("Reason", "reason"),
    choice("For", "minutes", [
      [15, "15 minutes"],
      [60, "1 hour"],
      [240, "4 hours"],
      [720, "12 hours"],
    ]),
  ],
  verb: "Shelve it",
  whyNot: whyNotAlarms,
  send: ({ reason, minutes }) =>
    post("api/alarms", { action: "shelve", numbers, reason, minutes: Number(minutes) }).then(() => {}),
});
