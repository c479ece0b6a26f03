// Around the diagram: its buttons, the caption that says what it shows, and the legend.

import { faultSymbol, prioritySymbol, switchSymbol } from "../diagram/symbols.js";
import { button, h, svg } from "../dom.js";
import { planName } from "../facts.js";
import { network } from "../network.js";
import { shownDiagram, zoomToIncident } from "../selection.js";
import {
  canShowOneLine,
  change,
  choosePlan,
  hasWork,
  incident,
  plan,
  planSet,
  preview,
  running,
  sheet,
  state,
  wantsPreview,
} from "../store.js";
import { count, kw, stepText } from "../words.js";
import { choices } from "./parts.js";

export const canPreview = () => Boolean(hasWork() && planSet()?.situation && !running() && !state.draft);

export function stepPreview(by) {
  const done = (wantsPreview() ? state.done : 0) + by;
  if (canPreview()) choosePlan(plan(), Math.min(Math.max(done, 0), plan().steps.length));
}

export function tools() {
  const view = (label, name, disabled) =>
    button(label, () => change({ sheet: name }), { "aria-pressed": sheet() === name, disabled });
  const named = (name) => ({ "aria-label": name, title: name });
  return [
    choices("Diagram", [
      view(network.has_coordinates ? "Map" : "Buses", "buses"),
      view("Sections", "sections"),
      view("One-line", "oneline", !canShowOneLine()),
    ]),
    choices("Zoom", [
      button("−", () => shownDiagram().viewport.zoom(1 / 1.5), named("Zoom out")),
      button("+", () => shownDiagram().viewport.zoom(1.5), named("Zoom in")),
      button("All", () => shownDiagram().fit(), { title: "Show the whole network" }),
      button("Fault", zoomToIncident, { title: "Show the fault and its plan", disabled: !incident() && !planSet() }),
    ]),
    h("span", { class: "spacer" }),
    canPreview() &&
      choices("Preview", [
        button("‹", () => stepPreview(-1), named("Previous step")),
        button("›", () => stepPreview(1), named("Next step")),
        !state.study &&
          (wantsPreview()
            ? button("End preview", () => change({ done: null }))
            : button("Preview", () => choosePlan(plan()))),
      ]),
  ];
}

export function caption() {
  if (!preview()) return !state.study && h("span", {}, state.health.lost ? "As last known" : "As it is now");
  const { plan: shown, done, picture } = preview();
  const where = done
    ? `after step ${done} of ${shown.steps.length}, ${stepText(shown.steps[done - 1])}`
    : "before the first step";
  const dark = `${kw(picture.dark_kw)} and ${count(picture.dark_customers, "customer")} dark in all`;
  return [h("span", { class: "previewing" }, `PREVIEW of ${planName(shown)}, ${where}`), h("span", {}, dark)];
}

export function legend() {
  const key = (name, width, ...shapes) =>
    h("span", {}, svg("svg", { width, viewBox: `${-width / 2} -8 ${width} 16`, "aria-hidden": true }, shapes), name);
  const stroke = (tone) => svg("path", { class: tone, d: "M-8 0H8" });
  const ofSwitch = (name, kind, remote, position) => key(name, 12, switchSymbol({ kind, remote }, position));
  return [
    key("live", 18, stroke("wire")),
    key("dark", 26, stroke("halo dark"), stroke("wire dark")),
    key("fault", 16, svg("g", { transform: "scale(0.7)" }, faultSymbol())),
    key("restored", 26, stroke("halo restored"), stroke("wire")),
    key("over limit", 26, stroke("halo overloaded"), stroke("wire")),
    network.lines.some(({ phases }) => phases !== "abc") && key("1–2 phases", 18, stroke("wire lateral")),
    ofSwitch("remote", "switch", true, "closed"),
    ofSwitch("manual", "switch", false, "closed"),
    ofSwitch("open", "switch", true, "open"),
    key("priority", 14, prioritySymbol()),
    h("span", {}, h("b", {}, "FI"), "indicator"),
  ];
}
