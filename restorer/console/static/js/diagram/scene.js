// What the diagrams show now, gathered from the agent's state, the chosen plan and the picture.
// A flag has a `text`, and with `named` the map adds its element's name, which the one-line writes anyway.

import { causes, faultPlace } from "../facts.js";
import { element, find, indexOf, network, sectionOf } from "../network.js";
import { hasWork, incident, incidents, picture, plan, planSet, preview, running, state } from "../store.js";
import { percent } from "../words.js";

export const NEAR_LIMIT = 0.9; // of a rating

export const numbers = (kind, ids) => ids.map((id) => indexOf(kind, id)).filter((index) => index !== undefined);

export function scene() {
  const shown = picture();
  const active = causes().filter((cause) => cause.state === "active" && cause.kind !== "work");
  const studied = state.study?.faults ?? [];
  const zones = [...(state.study ? [planSet()] : []), ...incidents().map(({ id }) => state.plans.get(id))]
    .filter((set) => set && set.purpose !== "return" && !set.work?.length)
    .flatMap((set) => set.faulted_zone);
  const inPlay = preview() ?? running() ?? (hasWork() ? { plan: plan(), done: 0 } : null);
  const feeder = shown.feeders.findIndex(({ name }) => name === state.feeder);
  const sites = [
    ...active.filter(isLocated).map((cause) => faultPlace(cause).target),
    ...(state.study?.work ? [] : studied),
  ];
  return {
    picture: shown,
    selected: state.selected,
    feeder: feeder < 0 ? null : feeder,
    faulted: new Set([
      ...numbers("section", [...active.flatMap((c) => c.sections), ...zones]),
      ...sites.map(sectionOf),
    ]),
    faultSites: new Map(sites.map((target) => [sectionOf(target), target])),
    restored: new Set(numbers("section", inPlay?.plan.restored ?? [])),
    planned: new Set((inPlay?.plan.steps ?? []).map((step) => indexOf("switch", step.switch))),
    flags: [...sectionFlags(), ...stepFlags(inPlay), ...switchFlags(shown), ...limitFlags(shown)].filter(
      ({ kind }) => kind,
    ),
  };
}

const isLocated = (cause) => cause.sections.length === 1 && cause.kind !== "source";

/** The next step is written out. Where the map is crowded, the others are only numbered. */
function stepFlags(inPlay) {
  const inHand = preview() ? Math.max(inPlay.done - 1, 0) : inPlay?.done;
  const flags = (inPlay?.plan.steps ?? []).map((step, index) => ({
    ...(find("switch", step.switch) ?? find("transformer", step.device?.replace("transformer:", ""))),
    text: `${index + 1} ${step.action.toUpperCase()}`,
    named: true,
    brief: index === inHand ? null : String(index + 1),
    tone: `step ${index === inHand ? "solid" : index < inPlay.done ? "taken" : ""}`,
  }));
  return flags.sort((a, b) => !b.brief - !a.brief);
}

function sectionFlags() {
  const real = state.study ? "REAL " : "";
  const ofCause = (cause) => {
    if (cause.kind === "source") return [];
    const words = {
      active:
        cause.kind === "work" ? ["WORK", "warning solid"] : [isLocated(cause) ? "FAULT" : "FAULT?", "alarm solid"],
      cleared: [cause.kind === "work" ? "WORK OVER" : "REPAIRED", "warning solid"],
    };
    const [text, tone] = words[cause.state] ?? ["RELEASED", ""];
    const optional = !incident()?.causes.includes(cause) && incidents().length > 5;
    if (!isLocated(cause))
      return cause.sections.map((id, at) => ({
        ...find("section", id),
        text: real + text,
        tone,
        optional: optional || at > 0,
      }));
    const place = faultPlace(cause);
    return [{ ...place.target, text: `${real}${text} ${place.text}`, tone, optional }];
  };
  const supposed = (target) => ({
    ...target,
    text: `${state.study.work ? "PLANNED WORK" : "WHAT IF"} ${element(target).id}`,
    tone: "supposed solid",
  });
  const { work_sites = {}, lost_sources = [] } = state.snapshot ?? {};
  return [
    ...(state.study?.faults ?? []).map(supposed),
    ...causes()
      .flatMap(ofCause)
      .sort((a, b) => a.optional - b.optional),
    ...Object.keys(work_sites).map((id) => ({
      ...find("section", id),
      text: "WORK",
      named: true,
      tone: "warning solid",
    })),
    ...lost_sources.map((id) => ({ ...find("source", id), text: "LOST", tone: "alarm solid" })),
  ];
}

function switchFlags({ positions }) {
  const {
    tags = {},
    locks = {},
    lockouts = [],
    inferred = [],
    indicators = {},
    blocked_switches = {},
    blocks = [],
  } = state.snapshot ?? {};
  const flag =
    (text, tone, optional, named = true) =>
    (id) => ({ ...find("switch", id), text, tone, optional, named });
  const indicating = (wanted) => Object.keys(indicators).filter((id) => indicators[id] === wanted);
  const unknown = network.switches.filter((_, index) => positions[index] === "unknown").map(({ id }) => id);
  const notClosed = (id) => positions[indexOf("switch", id)] !== "closed";
  const storm = incidents().length > 5;
  const patrols = (state.picture.patrols ?? []).filter((patrol) => patrol.incident === incident()?.id);
  return [
    ...patrols.map((patrol) => network.switches[patrol.switch].id).map(flag("CHECK FIRST", "step")),
    ...Object.keys(tags).map(flag("TAG", "warning solid")),
    ...Object.keys(locks).map(flag("STUCK", "warning solid")),
    ...lockouts.filter(notClosed).map(flag("LOCKOUT", "alarm", storm)),
    ...inferred.filter(notClosed).map(flag("ASSUMED OPEN", "warning", storm)),
    ...Object.keys(blocked_switches).map(flag("NO CONTROL", "warning", true)),
    ...blocks.map((block) => block.feeder).map(flag("BLOCK", "warning")),
    ...unknown.map(flag("?", "warning", true)),
    ...indicating("fault").map(flag("FI", "alarm", true, false)),
    ...indicating("failed").map(flag("FI?", "warning", true, false)),
  ];
}

export const readingTarget = ({ kind, element }, section) => find(kind, element) ?? { kind: "section", index: section };

/** The worst overload and the worst voltage of each feeder. */
export function worstViolations({ violations, feeder_of }) {
  const worst = new Map();
  for (const violation of violations) {
    const key = `${feeder_of[violation.section]} ${violation.reading.unit === "pu"}`;
    if (!worst.has(key)) worst.set(key, violation);
  }
  return [...worst.values()];
}

export const nearLimit = ({ feeders }) => feeders.filter(({ loading }) => loading >= NEAR_LIMIT && loading <= 1);

function limitFlags(shown) {
  const broken = worstViolations(shown).map(({ section, reading }) => ({
    ...readingTarget(reading, section),
    text:
      reading.unit === "pu"
        ? `${reading.value < reading.limit ? "▼" : "▲"} ${reading.value.toFixed(3)} pu`
        : `▲ ${percent(reading.value / reading.limit)}`,
    tone: reading.unit === "pu" ? "warning" : "warning solid",
    optional: reading.unit === "pu",
  }));
  const near = nearLimit(shown).map(({ loading, tightest }) => ({
    ...find(tightest.kind, tightest.element),
    text: `△ ${percent(loading)}`,
    tone: "warning",
  }));
  return [...broken, ...near];
}

/** What the one-line is to show: the chosen incident or study, or else the chosen feeder. */
export function scope() {
  const [about, set, chosen] = [incident(), planSet(), plan()];
  const zones = [
    ...(about?.causes ?? []).map((cause) => numbers("section", cause.sections)),
    numbers("section", set?.faulted_zone ?? []),
    ...(state.study?.faults ?? []).map((target) => [sectionOf(target)]),
  ].filter((zone) => zone.length);
  const { feeders, feeder_of, positions, patrols = [] } = state.picture;
  const darkAreas = chosen?.dark ?? [];
  const ofFeeder = feeder_of.flatMap((feeder, section) => (feeders[feeder]?.name === state.feeder ? [section] : []));
  const outage = [...(about?.dark ?? []), ...(chosen?.restored ?? []), ...darkAreas.flatMap((area) => area.sections)];
  const { tags = {}, locks = {}, blocked_switches = {} } = state.snapshot ?? {};
  const abnormal = network.switches.flatMap(({ normally_closed }, index) =>
    positions[index] === (normally_closed ? "closed" : "open") ? [] : [index],
  );
  const noted = [...Object.keys({ ...tags, ...locks, ...blocked_switches }), ...darkAreas.map((area) => area.tie)];
  return {
    outage: [...new Set([...numbers("section", outage), ...ofFeeder])].sort(),
    zones,
    operated: [
      ...numbers("switch", [...(set?.tripped ?? []), ...(chosen?.steps ?? []).map((step) => step.switch)]),
      ...patrols.filter((patrol) => patrol.incident === about?.id).map((patrol) => patrol.switch),
    ],
    noted: [...abnormal, ...numbers("switch", noted)],
  };
}
