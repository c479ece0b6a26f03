// The two charts: what each further operation buys, and the voltage along the feeders.

import { feederTone, textWidth } from "./diagram/symbols.js";
import { classes, svg } from "./dom.js";
import { count, kw, shorten, whole } from "./words.js";

const LEFT = 42;
const BOTTOM = 33;
const TOP = 12;

/** Round values that cover a range, about `most` of them. */
function ticks(low, high, most, leastStep = 0) {
  const rough = Math.max((high - low) / most, leastStep, 1e-6);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough * 0.999);
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  return Array.from({ length: last - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(8)));
}

function axes({ width, height, right, xTicks, yTicks, xName, yText }) {
  const scale = (values, from, to) => (value) =>
    from + ((value - values[0]) / (values.at(-1) - values[0])) * (to - from);
  const x = scale(xTicks, LEFT + 8, width - right);
  const y = scale(yTicks, height - BOTTOM, TOP);
  const grid = [
    yTicks.map((value) => [
      svg("line", { class: "grid", x1: LEFT, x2: width - right + 8, y1: y(value), y2: y(value) }),
      svg("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, yText(value)),
    ]),
    xTicks.map((value) => svg("text", { x: x(value), y: height - 14, "text-anchor": "middle" }, value)),
    svg("text", { x: (LEFT + width - right) / 2, y: height - 2, "text-anchor": "middle" }, xName),
  ];
  return { x, y, grid };
}

export function frontChart(plans, chosenId, choose, { width, height }) {
  const front = plans.toSorted((a, b) => a.operations - b.operations || a.restored_kw - b.restored_kw);
  const restored = front.map((plan) => plan.restored_kw);
  const { x, y, grid } = axes({
    width,
    height,
    right: 12,
    xTicks: ticks(front[0].operations, front.at(-1).operations, 7, 1),
    yTicks: ticks(Math.min(0, ...restored), Math.max(...restored), 3, 1),
    xName: "kW back, by steps",
    yText: whole,
  });
  const stairs = front.map(
    (plan, index) => `${index ? "H" : "M"}${x(plan.operations)}${index ? "V" : " "}${y(plan.restored_kw)}`,
  );
  const describe = (plan) => `Plan ${plan.rank}: ${count(plan.operations, "operation")}, ${kw(plan.restored_kw)}`;
  const dots = front.map((plan) =>
    svg(
      "g",
      {
        class: classes("dot", plan.id === chosenId && "picked"),
        transform: `translate(${x(plan.operations)} ${y(plan.restored_kw)})`,
        onclick: () => choose(plan),
      },
      svg("title", {}, describe(plan)),
      svg("circle", { r: 7.5 }),
      svg("text", { y: 3.5, "text-anchor": "middle" }, plan.rank),
    ),
  );
  const properties = { class: "chart", height, role: "img", "aria-label": "Load restored against operations" };
  return svg("svg", properties, grid, svg("path", { class: "front", d: stairs.join("") }), dots);
}

/** Each trace is a feeder: segments [ohms, pu, ohms, pu], and the lowest point of them. */
export function voltageChart(traces, limits, { width, height }) {
  const low = Math.min(...traces.map((trace) => trace.v_min_pu), limits.v_min_pu || Infinity);
  const high = Math.max(...traces.map((trace) => trace.v_max_pu), limits.v_min_pu + 0.02);
  const yTicks = ticks(low, high, Math.max(2, height / 26), 0.01);
  const { x, y, grid } = axes({
    width,
    height,
    right: 30,
    xTicks: ticks(0, Math.max(...traces.map((trace) => trace.reach_ohm), 0.01), 5),
    yTicks,
    xName: "pu, by ohms from the source",
    yText: (value) => value.toFixed(2),
  });
  const bounds = [limits.v_min_pu, limits.v_max_pu].filter((limit) => limit >= yTicks[0] && limit <= yTicks.at(-1));
  const limitLines = bounds.map((limit) => [
    svg("line", { class: "limit", x1: LEFT, x2: width - 22, y1: y(limit), y2: y(limit) }),
    svg("text", { class: "limit-name", x: LEFT + 2, y: y(limit) - 2 }, "limit"),
  ]);
  let lastNameY = -Infinity;
  const lines = traces
    .toSorted((a, b) => b.end_pu - a.end_pu)
    .map(({ name, head, segments, reach_ohm, end_pu }) => {
      const point = (ohms, pu) => `${x(ohms).toFixed(1)} ${y(pu).toFixed(1)}`;
      const d = segments.map(([x1, v1, x2, v2]) => `M${point(x1, v1)}L${point(x2, v2)}`).join("");
      lastNameY = Math.max(y(end_pu) + 4, lastNameY + 13);
      const text = shorten(name);
      const label = svg(
        "text",
        {
          class: `trace-name ${feederTone(head)}`,
          x: Math.min(x(reach_ohm) + 4, width - textWidth(text)),
          y: lastNameY,
        },
        text,
      );
      return [svg("path", { class: `trace ${feederTone(head)}`, d }), label];
    });
  return svg(
    "svg",
    { class: "chart", role: "img", "aria-label": "Voltage along the feeders" },
    grid,
    limitLines,
    lines.map(([path]) => path),
    lines.map(([, label]) => label),
  );
}

/** Each feeder's load by the hour. The band is the time for which the plan must hold, and the dashed line its end. */
export function loadChart({ hours, feeders }, holdHours, holdsHours, { width, height }) {
  const lastHour = Math.min(Math.max(1.5 * holdHours, (holdsHours ?? 0) + 1, 6), Math.max(24, holdHours));
  const xTicks = ticks(0, lastHour, 6, 1);
  const shown = hours.filter((hour) => hour < xTicks.at(-1));
  const values = feeders.flatMap((feeder) => feeder.kw.slice(0, shown.length));
  const yTicks = ticks(Math.min(0, ...values), Math.max(...values), 4, 1);
  const { x, y, grid } = axes({ width, height, right: 12, xTicks, yTicks, xName: "hours ahead", yText: whole });
  const [top, bottom] = [y(yTicks.at(-1)), y(yTicks[0])];
  let lastNameY = 0;
  const curves = feeders
    .toSorted((a, b) => b.kw[0] - a.kw[0])
    .map(({ name, head, kw: load }) => {
      const stairs = shown.map((hour, at) => `${at ? "H" : "M"}${x(hour)}${at ? "V" : " "}${y(load[at])}`).join("");
      lastNameY = Math.max(y(load[0]) - 4, lastNameY + 11);
      return [
        svg("path", { class: `trace ${feederTone(head)}`, d: `${stairs}H${x(xTicks.at(-1))}` }),
        svg("text", { class: "trace-name", x: x(0) + 3, y: lastNameY }, shorten(name)),
      ];
    });
  return svg(
    "svg",
    { id: "load-ahead", class: "chart", height, role: "img", "aria-label": "Load of the feeders over the hours ahead" },
    svg("rect", { class: "hold-time", x: x(0), y: top, width: x(holdHours) - x(0), height: bottom - top }),
    grid,
    holdsHours != null && [
      svg("line", { class: "limit", x1: x(holdsHours), x2: x(holdsHours), y1: top, y2: bottom }),
      svg("text", { class: "limit-name", x: x(holdsHours), y: top - 2, "text-anchor": "middle" }, "limit"),
    ],
    curves,
  );
}
