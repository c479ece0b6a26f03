// How near to its limits a plan leaves the network, now and in the hours ahead.

import { loadChart } from "../charts.js";
import { NEAR_LIMIT } from "../diagram/scene.js";
import { button, byId, facts, h } from "../dom.js";
import { holding } from "../facts.js";
import { findHeadroom } from "../queries.js";
import { link } from "../selection.js";
import { outcome, planKey, planSet, running, state } from "../store.js";
import { capitalised, clock, kw, percent, reading, whole } from "../words.js";
import { heading, innerSize, notes, quiet } from "./parts.js";

/** The plan's own margin is of the feeders that it switches. Another may be nearer to its limit, and then counts. */
function margins({ loading_margin: own, steps }) {
  const after = steps.length ? outcome() : state.picture;
  if (!after) return [];
  const [worst] = after.feeders.filter(({ loading }) => loading).toSorted((a, b) => b.loading - a.loading);
  const times = (factor) => `${(Math.floor(100 * factor + 1e-9) / 100).toFixed(2)} × load`;
  const binds = worst && 1 / worst.loading < (own ?? Infinity);
  return [
    [
      "Margin",
      binds
        ? `${times(1 / worst.loading)} at most, held by ${worst.name}`
        : own && `${times(own)}, ${steps.length ? "on the feeders that it switches" : "beside the fault"}`,
    ],
    [
      "Most loaded",
      worst && [
        worst.loading >= NEAR_LIMIT && h("span", { class: "warning" }, worst.loading > 1 ? "▲ " : "△ "),
        link(worst.tightest.kind, worst.tightest.element, `${worst.name} at ${percent(worst.loading)}`),
      ],
    ],
  ];
}

export function strength(chosen) {
  const { tightest, v_min_pu, losses_kw } = chosen;
  return [
    heading(chosen.steps.length ? "After the last step" : "As it stands"),
    facts([
      ["Holds", holding(planSet(), chosen)],
      ...margins(chosen),
      ["Tightest", tightest && link(tightest.kind, tightest.element, reading(tightest))],
      ["Voltage", `${v_min_pu.toFixed(3)} pu at the lowest`],
      ["Losses", kw(losses_kw)],
      ["Headroom", headroomOffer()],
    ]),
    loadAhead(chosen),
    headroom(),
  ];
}

function loadAhead({ holds_hours }) {
  const ahead = outcome()?.load_ahead;
  const { at, hold_hours } = planSet() ?? {};
  const size = { width: innerSize(byId("detail")).width, height: 140 };
  return (
    ahead?.feeders.length > 0 && [
      heading("Load ahead", `kW, from ${clock(at)}`),
      loadChart(ahead, hold_hours, holds_hours, size),
    ]
  );
}

function headroomAnswer() {
  return state.headroom?.key === planKey() ? state.headroom : {};
}

function headroomOffer() {
  const { answer, note } = headroomAnswer();
  if (answer || running() || !planSet().situation) return null;
  return note
    ? quiet(note)
    : button("Work it out", findHeadroom, { class: "link", title: "How much generation may connect" });
}

function headroom() {
  const { answer } = headroomAnswer();
  const line = ({ feeder, least_kw, median_kw, bus, limit }) => [
    `${feeder}: `,
    h("strong", {}, kw(Math.floor(least_kw))),
    ` anywhere, ${whole(Math.floor(median_kw))} at half of its buses`,
    quiet("Least at ", link("bus", bus), `, held by ${limit ? reading(limit) : "voltage collapse"}.`),
  ];
  return (
    answer && [
      heading("Headroom", "generation that fits at one bus"),
      answer.feeders.length ? notes(answer.feeders.map(line)) : quiet("The plan touches no live feeder."),
      answer.notes.map((note) => quiet(capitalised(note))),
    ]
  );
}
