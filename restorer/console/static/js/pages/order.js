// The switching order on the screen, on paper, and as a file.

import { download, postForFile } from "../api.js";
import { toast } from "../dialog.js";
import { button, byId, facts, h, render } from "../dom.js";
import { COLUMNS, order, orderText } from "../order.js";
import { quiet, table, title } from "../panels/parts.js";
import { change, incident, plan, planSet, running, state, verdict } from "../store.js";

/** The one that was opened from the history, or else that of the chosen plan. */
function shownOrder() {
  if (state.page === "order" && state.pastOrder) return order(state.pastOrder);
  if (!plan()?.steps.length || (state.draft && !verdict()?.safe)) return null;
  const [about, set] = [incident(), planSet()];
  const repaired = about?.causes.filter((cause) => cause.state !== "active").flatMap((cause) => cause.sections);
  const zone = set?.purpose === "return" ? repaired : (set?.faulted_zone ?? []);
  return order({ plan: plan(), set, progress: running(), about, zone });
}

const body = ({ holds, rows, lines, later, notes, signatures }) => [
  holds.map((text) => h("p", { class: "hold" }, h("strong", {}, "HOLD "), text)),
  facts(rows),
  table("Steps of the order", COLUMNS, lines, (cells) => (/^\d+$/.test(cells[0]) ? "operation" : null)),
  later.map((part) => [h("p", {}, h("strong", {}, part.title)), table(part.title, COLUMNS, part.lines)]),
  notes.map((note) => h("p", {}, note)),
  h(
    "dl",
    { class: "signatures" },
    signatures.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  ),
];

export function orderPage() {
  const shown = shownOrder();
  const back = button("Back", () => change({ page: state.pastOrder ? "history" : "network" }));
  if (!shown)
    return [title("Switching order", back), quiet("No plan has steps now. Orders that were run are under History.")];
  const save = () => download(shown.name, new Blob([orderText(shownOrder())], { type: "text/plain;charset=utf-8" }));
  const saveSteps = () =>
    postForFile("api/steps", { ...(state.pastOrder?.plan ?? plan()), own: undefined }).then(
      (file) => download(shown.name.replace(/txt$/, "csv"), file),
      (error) => toast(error.message),
    );
  return [
    title(
      shown.title,
      h(
        "div",
        { class: "buttons" },
        button("Print", () => print()),
        button("Save", save),
        button("Steps as CSV", saveSteps, { title: "For restorer verify, or another system" }),
        back,
      ),
    ),
    h("div", { class: "order" }, body(shown)),
  ];
}

/** Runs before any printing, so the browser's own Print gives the present order too. */
export function fillPaper() {
  const shown = ["network", "order"].includes(state.page) && shownOrder();
  render(byId("paper"), shown && [h("h1", {}, shown.title), body(shown)]);
}
