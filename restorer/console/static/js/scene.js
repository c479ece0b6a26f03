// What the diagram shows now, gathered from the agent's state, the chosen plan and the picture.

import { find, indexOf, network } from "./network.js";
import { incidents, picture, plan, planSet, preview, running, state } from "./store.js";
import { capitalised, percent, stepTarget } from "./words.js";

const sectionSet = (ids) => new Set(ids.map((id) => indexOf("section", id)).filter((index) => index !== undefined));

export const causes = () => incidents().flatMap((incident) => incident.causes);

export function scene() {
  const shown = picture();
  const active = causes().filter((cause) => cause.state === "active");
  const studied = state.study?.faults ?? [];
  const zones = [...(state.study ? [planSet()] : []), ...incidents().map(({ id }) => state.plans.get(id))]
    .filter((set) => set && set.purpose !== "return")
    .flatMap((set) => set.faulted_zone);
  const inPlay = preview() ?? running();
  const feeder = shown.feeders.findIndex(({ name }) => name === state.feeder);
  return {
    picture: shown,
    selected: state.selected,
    feeder: feeder < 0 ? null : feeder,
    faulted: new Set([...sectionSet([...active.flatMap((cause) => cause.sections), ...zones]), ...studied]),
    faultSites: new Set([...sectionSet(active.filter(isLocated).flatMap((cause) => cause.sections)), ...studied]),
    restored: sectionSet(inPlay?.plan.restored ?? []),
    planned: new Set((inPlay ? plan().steps : []).map((step) => indexOf("switch", step.switch))),
    flags: [
      ...stepFlags(inPlay).sort((a, b) => !a.brief - !b.brief),
      ...sectionFlags(),
      ...switchFlags(shown),
      ...limitFlags(shown),
    ].filter(({ kind }) => kind),
  };
}

const isLocated = (cause) => cause.sections.length === 1 && cause.kind !== "source";

function stepFlags(inPlay) {
  return (inPlay?.plan.steps ?? []).map((step, index) => ({
    ...(find("switch", step.switch) ?? find("transformer", step.device?.replace("transformer:", ""))),
    text: `${index + 1}  ${capitalised(step.action)} ${stepTarget(step)}`,
    brief: index === (running() ? inPlay.done : inPlay.done - 1) ? null : String(index + 1),
    tone: index < inPlay.done ? "solid" : "",
  }));
}

function sectionFlags() {
  const flag = (id, text, tone) => ({ ...find("section", id), text: `${text} ${id}`, tone });
  const ofCause = (cause) => {
    if (cause.kind === "source") return [];
    if (cause.state === "active" && isLocated(cause)) return [flag(cause.sections[0], "FAULT", "alarm solid")];
    const [text, tone] = { active: ["FAULT?", "alarm"], cleared: ["REPAIRED", "warning"], released: ["RELEASED", ""] }[
      cause.state
    ];
    return cause.sections.map((id, index) => ({ ...flag(id, text, tone), optional: index > 0 }));
  };
  return [
    ...(state.study?.faults ?? []).map((index) => flag(network.sections[index].id, "WHAT IF", "alarm solid")),
    ...causes().flatMap(ofCause),
    ...Object.keys(state.snapshot?.work_sites ?? {}).map((id) => flag(id, "WORK", "warning solid")),
    ...(state.snapshot?.lost_sources ?? []).map((id) => ({ ...find("source", id), text: "LOST", tone: "alarm solid" })),
  ];
}

function switchFlags({ positions }) {
  const { tags = {}, locks = {}, lockouts = [], indicators = {} } = state.snapshot ?? {};
  const flag = (text, tone, optional) => (id) => ({ ...find("switch", id), text: `${text} ${id}`, tone, optional });
  const indicating = (wanted) => Object.keys(indicators).filter((id) => indicators[id] === wanted);
  const unknown = network.switches.filter((_, index) => positions[index] === "unknown").map(({ id }) => id);
  return [
    ...Object.keys(tags).map(flag("TAG", "warning solid")),
    ...Object.keys(locks).map(flag("STUCK", "warning solid")),
    ...lockouts.filter((id) => positions[indexOf("switch", id)] !== "closed").map(flag("LOCKOUT", "alarm")),
    ...unknown.map(flag("?", "warning", true)),
    ...indicating("fault").map((id) => ({ ...find("switch", id), text: "FI", tone: "alarm", optional: true })),
    ...indicating("failed").map((id) => ({ ...find("switch", id), text: "FI?", tone: "warning", optional: true })),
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

function limitFlags(shown) {
  return worstViolations(shown).map(({ section, reading }) => ({
    ...readingTarget(reading, section),
    text:
      reading.unit === "pu"
        ? `${reading.value < reading.limit ? "▼" : "▲"} ${reading.value.toFixed(3)} pu`
        : `▲ ${percent(reading.value / reading.limit)}`,
    tone: reading.unit === "pu" ? "warning" : "warning solid",
    optional: reading.unit === "pu",
  }));
}
