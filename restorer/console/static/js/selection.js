// Choosing elements and incidents, and bringing them into view.

import { MapDiagram } from "./diagram/map.js";
import { OneLine } from "./diagram/oneline.js";
import { button, byId } from "./dom.js";
import { addStep } from "./draft.js";
import { find } from "./network.js";
import { setStudying, study } from "./queries.js";
import { change, incident, plan, planSet, sheet, state, wholeSheet } from "./store.js";

export const map = new MapDiagram(byId("diagram"), select);
export const oneLine = new OneLine(byId("oneline"), select);
export const shownDiagram = () => (sheet() === "oneline" ? oneLine : map);

/** In study mode, choosing a section or a part of one puts a fault there; with `adding`, one more. */
export function select(target, adding = false) {
  if (state.draft) return target?.kind === "switch" ? addStep(target.index) : change({ selected: target });
  if (!state.study || !target || target.kind === "switch" || target.kind === "source")
    return change({ selected: target });
  change({ selected: null });
  study([...(adding ? state.study.faults : []), target]);
}

export function goTo(target, adding = false) {
  select(target, adding);
  const onOneLine = sheet() === "oneline" && oneLine.shows(target);
  change({ page: "network", ...(sheet() === "oneline" && !onOneLine && { sheet: wholeSheet }) });
  if (!state.selected || (state.draft && target.kind === "switch")) return;
  requestAnimationFrame(() => {
    if (!onOneLine) map.reveal(target);
    byId("inspector").focus();
  });
}

export function openIncident(id) {
  if (state.study) setStudying(false);
  change({ page: "network", sheet: null, selected: null, draft: null, incidentId: id, planId: null, done: null });
}

export function zoomToIncident() {
  if (sheet() === "oneline") return oneLine.focus();
  const sections = [
    ...(incident()?.causes.flatMap((cause) => cause.sections) ?? []),
    ...(planSet()?.faulted_zone ?? []),
    ...(plan()?.dark ?? []).flatMap((area) => area.sections),
    ...(plan()?.restored ?? []),
  ];
  const switches = (plan()?.steps ?? []).map((step) => find("switch", step.switch));
  map.zoomTo([...sections.map((id) => find("section", id)), ...switches].filter(Boolean));
}

/** A name that leads to its element; plain text if the network has no such element. */
export function link(kind, id, text = id) {
  if (kind === "incident") return button(text, () => openIncident(id), { class: "link" });
  const target = find(kind, id);
  return target ? button(text, () => goTo(target), { class: "link" }) : text;
}
