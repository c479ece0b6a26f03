// Under the diagram: each feeder's loading, and the voltage profile. Both are modelled, not measured.

import { voltageChart } from "../charts.js";
import { NEAR_LIMIT } from "../diagram/scene.js";
import { feederTone } from "../diagram/symbols.js";
import { byId, h, svg } from "../dom.js";
import { network } from "../network.js";
import { change, picture, preview, state } from "../store.js";
import { percent, reading, whole } from "../words.js";
import { heading, innerSize, number, quiet, row } from "./parts.js";

const FULL_BAR = 1.25; // of the rating
const MOST_ROWS = 200;

export function feederTable() {
  const shown = picture();
  const now = new Map((preview() ? state.picture.feeders : []).map((feeder) => [keyOf(feeder), feeder]));
  const moved = (feeder) => Boolean(preview()) && Math.abs((now.get(keyOf(feeder))?.kw ?? 0) - feeder.kw) > 0.5;
  const lowVoltage = new Set(
    shown.violations.filter((v) => v.reading.unit === "pu").map((v) => shown.feeder_of[v.section]),
  );
  const feeders = shown.feeders
    .map((feeder, index) => ({ ...feeder, index, was: moved(feeder) ? (now.get(keyOf(feeder))?.loading ?? 0) : null }))
    .filter(
      (feeder) =>
        feeder.head !== null ||
        feeder.loading !== null ||
        !shown.feeders.some((other) => other.source === feeder.source && other.head !== null),
    )
    .sort(
      (a, b) =>
        shown.touched.includes(b.index) - shown.touched.includes(a.index) || (b.loading ?? 0) - (a.loading ?? 0),
    );
  const head = [h("h2", {}, "Modelled"), h("span"), number("of rating"), number("kW"), number("min pu")];
  const rows = feeders.slice(0, MOST_ROWS).map((feeder) => feederRow(feeder, lowVoltage.has(feeder.index)));
  return h("div", { class: "rows feeders" }, h("div", { class: "row head" }, head), rows);
}

const keyOf = ({ source, head }) => (head === null ? `source ${source}` : `switch ${head}`);

function feederRow(feeder, offVoltage) {
  const { name, source, head, loading, was, tightest, v_min_pu } = feeder;
  const share =
    loading === null
      ? "–"
      : `${loading > 1 ? "▲ " : loading >= NEAR_LIMIT ? "△ " : ""}${was === null ? "" : `${whole(100 * was)} → `}${percent(loading)}`;
  const cells = [
    h("span", { title: `${name}, from ${network.sources[source].id}` }, head === null ? `all of ${name}` : name),
    loading === null ? h("span", { class: "quiet" }, "no rating") : bar(loading, was, reading(tightest)),
    number(share, loading >= NEAR_LIMIT ? "warning" : ""),
    number(whole(feeder.kw)),
    number(v_min_pu?.toFixed(3) ?? "–", offVoltage ? "warning broken" : ""),
  ];
  const chosen = state.feeder === name;
  return row(keyOf(feeder), chosen, () => change({ feeder: chosen ? null : name }), cells, feederTone(head));
}

function bar(loading, was, tightest) {
  const at = (share) => `${(100 * Math.min(share, FULL_BAR)) / FULL_BAR}%`;
  const tick = (share, tone) => svg("line", { class: tone, x1: at(share), x2: at(share), y1: 0, y2: 12 });
  return svg(
    "svg",
    { class: "bar", role: "img" },
    svg("title", {}, tightest),
    svg("rect", { class: "track", width: at(1), y: 2, height: 8 }),
    svg("rect", { class: loading >= NEAR_LIMIT ? "fill over" : "fill", width: at(loading), y: 2, height: 8 }),
    tick(1),
    was !== null && tick(was, "was"),
  );
}

export function voltageProfile() {
  const { profile } = picture();
  const { width, height } = innerSize(byId("profile"));
  return [
    heading("Voltage", preview() ? "where the plan acts" : "where it sags most"),
    profile.length ? voltageChart(profile, network.limits, { width, height: height - 26 }) : quiet("No line is live."),
  ];
}
