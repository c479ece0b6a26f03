// What several parts of the page say about incidents and plans, so that they all say the same.

import { indexOf, locate, network, total } from "./network.js";
import { followUp, incidents, state } from "./store.js";
import { capitalised, count, dateTime, list, minutes, named, reading, whyDark } from "./words.js";

// Ids come from users' files, and may be named like an object's own members.
export const entry = (table, id) => (table && Object.hasOwn(table, id) ? table[id] || "no reason given" : null);

export const causes = () => incidents().flatMap((incident) => incident.causes);

/** Where a fault was reported. Its section's name is that of some bus, which may be far from it. */
export function faultPlace({ location, sections }) {
  const target = location && locate(location);
  const inSection = target && network.elements[target.kind][target.index];
  if (!inSection)
    return { text: list(sections, 2), target: { kind: "section", index: indexOf("section", sections[0]) } };
  return { text: target.kind === "bus" ? inSection.id : named(target.kind, inSection.id), target };
}

export function causeName(cause) {
  if (cause.kind === "work") return `Work at ${faultPlace(cause).text}`;
  if (cause.kind === "fault") return `Fault at ${faultPlace(cause).text}`;
  return cause.kind === "trip" ? `Trip of ${cause.id}` : `${capitalised(named("source", cause.id))} lost`;
}

export const incidentName = (incident) => list([...new Set(incident.causes.map(causeName))], 2) || incident.id;

/** "Restored" is said only when nobody is dark. */
export function phaseOf({ phase, dark_kw }) {
  return phase === "restored" && dark_kw > 0 ? "isolated" : phase;
}

/** Who placed a tag, a work site or a block, when, and why. */
export function placedText(kind, id, reason) {
  const placed = state.snapshot?.placed?.find((each) => each.kind === kind && each.id === id);
  const by = placed && `${placed.by ? `by ${placed.by}` : "from the field"}, ${dateTime(placed.time)}`;
  return `${reason || "no reason given"}${by ? ` (${by})` : ""}`;
}

export const feederName = (section) => network.switches[network.sections[section].head]?.id;

export const modeOf = (feeder) => entry(state.snapshot?.feeder_modes, feeder) ?? state.snapshot?.mode;

export const blocksOn = (feeder) =>
  (state.snapshot?.blocks ?? []).filter((block) => !block.feeder || block.feeder === feeder);

export const blockText = ({ feeder, kind, reason }) =>
  `${kind.replaceAll("_", " ")}: ${placedText("block", feeder ?? "", reason)}`;

/** The feeders that these steps touch, as they normally stand. */
export function feedersOf(steps) {
  const ends = steps.flatMap((step) => network.switches[indexOf("switch", step.switch)]?.ends ?? []);
  return [...new Set(ends.map(feederName))].filter(Boolean);
}

/** The repairs that nobody has released. */
export const unreleased = (incident) => incident?.causes.filter((cause) => cause.state === "cleared") ?? [];

/** All that must stop the hand of whoever works this plan. The screen and the order both give these. */
export function holds(incident, set, plan) {
  const crews = (cause) =>
    `A crew may still be on the line at ${faultPlace(cause).text}. Take no step until it is released: all crews clear, all earths off.`;
  const blocks = [...new Set(feedersOf(plan.steps).flatMap(blocksOn))];
  const devices = (table, text) =>
    plan.steps.filter((step) => entry(table, step.switch)).map(({ switch: id }) => text(id, entry(table, id)));
  const { tags, locks, blocked_switches, work_sites } = state.snapshot ?? {};
  return [
    ...(set?.purpose === "return" ? unreleased(incident).map(crews) : []),
    ...(plan.follow_up?.length
      ? [`This plan lasts only until ${dateTime(plan.holds_until)}. More steps must follow by then.`]
      : []),
    ...(incident?.doubts ?? []).map((doubt) => `The fault's location is uncertain: ${doubt}.`),
    ...blocks.map((block) => `Automation is blocked on ${block.feeder ?? "every feeder"}, for ${blockText(block)}.`),
    ...devices(tags, (id, why) => `${id} is tagged: ${placedText("tag", id, why)}.`),
    ...devices(locks, (id, why) => `${id} is locked: ${why}.`),
    ...devices(blocked_switches, (id, why) => `${id} takes no commands: ${why}.`),
    ...Object.keys(work_sites ?? {})
      .filter((id) => feedersOf(plan.steps).includes(feederName(indexOf("section", id))))
      .map((id) => `${id} is a work site, and must not be energised: ${placedText("work_site", id, work_sites[id])}.`),
  ];
}

export const interruption = ({ interrupted }) =>
  interrupted.length > 0 &&
  `It interrupts ${count(total(interrupted, "customers"), "customer")} now on supply, in ${list(loaded(interrupted))}.`;

export const planName = ({ id, rank, own }) =>
  own ? "your order" : id === followUp()?.id ? "the follow-up" : rank ? `plan ${rank}` : "the part-time plan";

/** How long a plan's end state stays within the limits. It is known only where loads follow profiles. */
export function holding(set, { holds_hours, holds_until, ended_by }) {
  if (!set?.at) return null;
  if (holds_hours == null) return "for a day or more";
  const then = ended_by ? reading(ended_by) : "the voltage collapses";
  return `for ${minutes(60 * holds_hours)}, until ${dateTime(holds_until)}; then ${then}`;
}

function whyNotOperable(id) {
  const { tags, locks, blocked_switches } = state.snapshot ?? {};
  if (entry(tags, id)) return `${id} is tagged: ${placedText("tag", id, entry(tags, id))}.`;
  return `${id} may not be operated: ${entry(locks, id) ?? entry(blocked_switches, id) ?? "it is locked or blocked"}.`;
}

/** Why an area stays dark. A limit on some other way to it is not the reason, if lifting a tag would bring it back. */
export function darkReason(area, set) {
  const free = set?.situation && state.unlocked?.key === JSON.stringify(set.situation) && state.unlocked.plan;
  const gains = free && free.weighted_unserved_kw < set.plans[0].weighted_unserved_kw;
  const stillDark = new Set(gains ? free.dark.flatMap(({ sections }) => sections) : []);
  const back = gains ? area.sections.filter((id) => !stillDark.has(id)) : [];
  const inTheWay = back.length
    ? free.steps.map((step) => step.switch).filter((id) => set.situation.locked.includes(id))
    : [];
  if (inTheWay.length) {
    const part = back.length < area.sections.length ? list(loaded(back)) : "it";
    return `${inTheWay.map(whyNotOperable).join(" ")} But for that, a plan would restore ${part}.`;
  }
  return area.cause === "locked" && set?.situation?.locked.includes(area.tie)
    ? whyNotOperable(area.tie)
    : whyDark(area);
}

/** Of these sections, those that have load; all of them if none has. */
export function loaded(sectionIds) {
  const withLoad = sectionIds.filter((id) => total([id], "kw") > 0);
  return withLoad.length ? withLoad : sectionIds;
}
