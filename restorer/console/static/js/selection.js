// Choosing elements, and bringing them into view.

import { Diagram } from "./diagram.js";
import { button, byId } from "./dom.js";
import { find, network, sectionOf } from "./network.js";
import { study } from "./queries.js";
import { change, state } from "./store.js";

export const diagram = new Diagram(byId("diagram"), network, select);

/** In study mode, choosing a section or a part of one puts a fault there; with `adding`, one more. */
export function select(target, adding = false) {
  if (!state.study || !target || target.kind === "switch" || target.kind === "source")
    return change({ selected: target });
  change({ selected: null });
  study([...new Set([...(adding ? state.study.faults : []), sectionOf(target)])]);
}

export function goTo(target, adding = false) {
  select(target, adding);
  if (!state.selected) return;
  diagram.reveal(target);
  requestAnimationFrame(() => byId("inspector").focus());
}

/** A name that leads to its element; plain text if the network has no such element. */
export function link(kind, id, text = id) {
  const target = find(kind, id);
  return target ? button(text, () => goTo(target), { class: "link" }) : text;
}
