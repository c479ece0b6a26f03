// The right column while there is no plan: the network's totals, and all that is out of the ordinary.

import { h } from "../dom.js";
import { network } from "../network.js";
import { worstViolations } from "../scene.js";
import { link } from "../selection.js";
import { state } from "../store.js";
import { capitalised, kw, reading, whole } from "../words.js";
import { figures, heading, notes, quiet, title } from "./parts.js";

const MOST = 30;

export function overview() {
  const { feeders, dark_kw, dark_customers, positions, diverged } = state.picture;
  const { tags = {}, locks = {}, work_sites = {} } = state.snapshot ?? {};
  const reasons = (kind, byId) => Object.entries(byId).map(([id, reason]) => [link(kind, id), reason && quiet(reason)]);
  const moved = network.switches
    .map(
      ({ id, normally_closed }, index) =>
        positions[index] !== (normally_closed ? "closed" : "open") && [link("switch", id), ` is ${positions[index]}`],
    )
    .filter(Boolean);
  const groups = Object.entries({
    "Limits broken, worst of each feeder": [
      ...diverged.map((id) => ["The flow from ", link("source", id), " has no solution."]),
      ...worstViolations(state.picture).map(({ reading: each }) =>
        link(each.kind, each.element, capitalised(reading(each))),
      ),
    ],
    Tags: reasons("switch", tags),
    "Locked after a failed command": reasons("switch", locks),
    "Work sites": reasons("section", work_sites),
    "Out of normal position": moved,
  }).filter(([, items]) => items.length);
  const served = feeders.filter(({ head }) => head === null).reduce((sum, station) => sum + station.kw, 0);
  return [
    title("Network"),
    figures([
      ["served", kw(served)],
      ["dark", kw(dark_kw)],
      ["customers dark", whole(dark_customers)],
    ]),
    groups.map(([name, items]) => [
      heading(name, items.length > MOST && `${MOST} of ${items.length}`),
      notes(items.slice(0, MOST)),
    ]),
    !groups.length &&
      !state.health.lost && [
        heading("Abnormal"),
        quiet("Nothing: no tag, no broken limit, and every switch in its normal position."),
      ],
  ];
}
