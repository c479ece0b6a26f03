// The symbols and tones that the map, the one-line and the legend share.

import { svg } from "../dom.js";
import { network } from "../network.js";
import { preferences } from "../preferences.js";

const BOLT = "M2 -7L-4.5 1.2H-0.6L-2 7L4.5 -1.6H0.6Z";
const STAR = "M0 -6L1.7 -2L6 -1.8L2.7 1L3.7 5.2L0 2.9L-3.7 5.2L-2.7 1L-6 -1.8L-1.7 -2Z";
const HUES = 8;
const hueOfHead = new Map(network.heads.map((head, index) => [head, index % HUES]));
const measurer = document.createElement("canvas").getContext("2d");
measurer.font = `700 12px ${getComputedStyle(document.body).fontFamily}`;

export const textWidth = (text) => Math.ceil(measurer.measureText(text).width);

export const feederTone = (head) =>
  preferences.colours && head != null ? `hue-${hueOfHead.get(head) ?? head % HUES}` : "live";

export const sectionTone = ({ supply, feeders, feeder_of }, section) =>
  supply[section] < 0 ? "dark" : feederTone(feeders[feeder_of[section]].head);

/** Phases are named only where there are fewer than three. */
export const withPhases = ({ id, phases }, text = id) =>
  !phases || phases === "abc" ? text : `${text} (${phases.toUpperCase()})`;

/** Square if remote, round if manual; large if it trips; filled if closed, hollow if open. */
export function switchSymbol({ kind, remote }, position, extra = 0) {
  const r = (kind === "breaker" || kind === "recloser" ? 5 : 3) + (position === "closed" ? 0 : 1.5) + extra;
  const shape = { class: `symbol ${position}` };
  return remote
    ? svg("rect", { ...shape, x: -r, y: -r, width: 2 * r, height: 2 * r })
    : svg("circle", { ...shape, r: r + 0.4 });
}

export const faultSymbol = () => [
  svg("circle", { class: "fault-disc", r: 10 }),
  svg("path", { class: "bolt", d: BOLT }),
];

export const prioritySymbol = () => svg("path", { class: "star", d: STAR });

export const sourceSymbol = () => [
  svg("circle", { class: "source-disc", r: 10 }),
  svg("path", { class: "source-wave", d: "M-6 0Q-3 -7 0 0T6 0" }),
];

export const flagWidth = (text) => textWidth(text) + 10;

export const flagSymbol = (text) => [
  svg("rect", { x: -flagWidth(text) / 2, y: -9, width: flagWidth(text), height: 18, rx: 3 }),
  svg("text", { y: 4 }, text),
];

/** Shapes at a point, which stand for an element when clicked. */
export function group({ kind, index }, [x, y], tone, ...children) {
  const transform = `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
  return svg("g", { class: tone, transform, "data-kind": kind, "data-index": index }, children);
}

/** Turns a click on a diagram into the element under it, or null. */
export const picker =
  (onPick) =>
  ({ target, shiftKey }) => {
    const found = target.closest("[data-kind]")?.dataset;
    onPick(found ? { kind: found.kind, index: Number(found.index) } : null, shiftKey);
  };
