// Pieces that several panels share.

import { button, h } from "../dom.js";

export const heading = (text, aside) =>
  h("div", { class: "heading" }, h("h2", {}, text), aside && h("span", {}, aside));

export const title = (text, ...aside) => h("div", { class: "title" }, h("h2", {}, text), aside);

export const quiet = (...text) => h("p", { class: "quiet" }, text);

export const notice = (...text) => h("p", { class: "notice" }, text);

export const notes = (items) =>
  h(
    "ul",
    { class: "notes" },
    items.map((item) => h("li", {}, item)),
  );

export const number = (text, tone = "") => h("span", { class: `number ${tone}` }, text);

export const row = (key, chosen, onclick, cells, tone = "") =>
  button(cells, onclick, { class: `row ${tone}`, "aria-pressed": chosen, "data-key": key });

export const figures = (pairs) =>
  h(
    "div",
    { class: "figures" },
    pairs.map(([name, value]) => h("div", {}, h("strong", {}, value), h("span", {}, name))),
  );

export const table = (label, head, rows, toneOf = () => null) =>
  h(
    "table",
    { "aria-label": label },
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        head.map((name) => h("th", { scope: "col" }, name)),
      ),
    ),
    h(
      "tbody",
      {},
      rows.map((cells) =>
        h(
          "tr",
          { class: toneOf(cells) },
          cells.map((cell) => h("td", {}, cell)),
        ),
      ),
    ),
  );

export const choices = (label, buttons) => h("div", { class: "choices", role: "group", "aria-label": label }, buttons);

/** The room inside a panel, for a chart. */
export function innerSize(panel) {
  const style = getComputedStyle(panel);
  return {
    width: panel.clientWidth - 2 * parseFloat(style.paddingLeft),
    height: panel.clientHeight - 2 * parseFloat(style.paddingTop),
  };
}
