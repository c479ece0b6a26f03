// All that is out of normal, and the right column while there is no incident.

import { nearLimit, worstViolations } from "../diagram/scene.js";
import { blockText, placedText } from "../facts.js";
import { network } from "../network.js";
import { figures, heading, notes, quiet, title } from "../panels/parts.js";
import { link } from "../selection.js";
import { state } from "../store.js";
import { capitalised, kw, percent, reading, whole } from "../words.js";

const MOST_IN_THE_COLUMN = 12;

/** [heading, items], where each item makes its own content on demand. */
export function abnormal() {
  const { positions, diverged } = state.picture;
  const { tags, locks, work_sites, blocked_switches, feeder_modes, indicators, setpoints } = state.snapshot ?? {};
  const { blocks = [], inferred = [], lost_sources = [] } = state.snapshot ?? {};
  const each = (items, content) => items.map((item) => () => content(item));
  const reasons = (kind, byId, text = (_, reason) => reason) =>
    each(Object.entries(byId ?? {}), ([id, reason]) => [link(kind, id), `: ${text(id, reason)}`]);
  const moved = network.switches
    .map((device, index) => ({ ...device, position: positions[index] }))
    .filter(({ position, normally_closed }) => position !== (normally_closed ? "closed" : "open"));
  const readingLink = (item) => link(item.kind, item.element, capitalised(reading(item)));
  return Object.entries({
    "Lost sources": each(lost_sources, (id) => link("source", id)),
    "Limits broken, worst of each feeder": [
      ...each(diverged, (id) => ["The flow from ", link("source", id), " has no solution."]),
      ...each(worstViolations(state.picture), (violation) => readingLink(violation.reading)),
    ],
    "Near a rating": each(nearLimit(state.picture), (row) => [
      `${row.name} at ${percent(row.loading)}. `,
      readingLink(row.tightest),
    ]),
    Tags: reasons("switch", tags, (id, reason) => placedText("tag", id, reason)),
    "Work sites": reasons("section", work_sites, (id, reason) => placedText("work_site", id, reason)),
    "Blocks on automation": each(blocks, (block) => [
      block.feeder ? link("switch", block.feeder) : "Every feeder",
      `, for ${blockText(block)}`,
    ]),
    "Feeders with a mode of their own": reasons("switch", feeder_modes),
    "Locked after a failed command": reasons("switch", locks),
    "Taking no commands": reasons("switch", blocked_switches),
    "Out of normal position": each(moved, ({ id, position }) => [
      link("switch", id),
      inferred.includes(id) ? " is assumed open, and not reported so" : ` is ${position}`,
    ]),
    Indicators: reasons("switch", indicators, (_, shows) => (shows === "fault" ? "shows a fault" : "has failed")),
    "Set points": each(Object.entries(setpoints ?? {}), ([id, value]) => `${id} at ${value}`),
  }).filter(([, items]) => items.length);
}

function groups(most) {
  const found = abnormal();
  const nothing = state.health.lost
    ? "Not known."
    : "Nothing: no tag, no broken limit, and every switch in its normal position.";
  if (!found.length) return quiet(nothing);
  return found.map(([name, items]) => [
    heading(name, items.length > most && `${most} of ${items.length}`),
    notes(items.slice(0, most).map((content) => content())),
  ]);
}

export const abnormalPage = () => [title("Out of normal"), groups(Infinity)];

export function overview() {
  const { feeders, dark_kw, dark_customers } = state.picture;
  const served = feeders.filter(({ head }) => head === null).reduce((sum, station) => sum + station.kw, 0);
  return [
    title("Network"),
    figures([
      ["served", kw(served)],
      ["dark", kw(dark_kw)],
      ["customers dark", whole(dark_customers)],
    ]),
    !abnormal().length && heading("Out of normal"),
    groups(MOST_IN_THE_COLUMN),
  ];
}
