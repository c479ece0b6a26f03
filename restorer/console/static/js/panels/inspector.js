// The card of the selected element. Its links walk the network without a pointer.

import {
  endWork,
  planWork,
  enterFault,
  markRepaired,
  recordPosition,
  setTag,
  setWorkSite,
  simulate,
} from "../actions/field.js";
import { actionButton } from "../actions/request.js";
import { button, byId, facts, h } from "../dom.js";
import { causes, entry, feederName, placedText } from "../facts.js";
import { element, network, sectionOf } from "../network.js";
import { link } from "../selection.js";
import { change, picture, preview, sheet, state } from "../store.js";
import { capitalised, count, kw, named, reading } from "../words.js";
import { title } from "./parts.js";

const links = (kind, ids) =>
  h(
    "span",
    { class: "links" },
    ids.map((id) => link(kind, id)),
  );

export function closeInspector() {
  change({ selected: null });
  byId(sheet() === "oneline" ? "oneline" : "diagram").focus();
}

export function inspector() {
  const target = state.selected;
  if (!target) return null;
  const { rows, actions } = target.kind === "switch" ? ofSwitch(target.index) : ofSection(target);
  return [
    title(heading(target), button("✕", closeInspector, { "aria-label": "Close" })),
    facts(rows),
    !state.study && h("div", { class: "buttons" }, actions),
  ];
}

function heading(target) {
  const { id, kind = target.kind } = element(target);
  const text = named(target.kind, id) === id ? id : named(kind, id);
  return text === id ? id : capitalised(text);
}

/** The card always tells the truth of now. What a preview would make of it comes second. */
function nowAndPreviewed(describe) {
  const [now, previewed] = [describe(state.picture), describe(picture())];
  return preview() && now !== previewed ? `${now} (in the preview: ${previewed})` : now;
}

function ofSwitch(index) {
  const { id, kind, phases, remote, operable, normally_closed, ends } = network.switches[index];
  const { tags, locks, indicators, blocked_switches, lockouts = [], inferred = [] } = state.snapshot ?? {};
  const [tag, lock, position] = [entry(tags, id), entry(locks, id), state.picture.positions[index]];
  const rows = [
    ["Position", nowAndPreviewed(({ positions }) => positions[index])],
    ["Normally", normally_closed ? "closed" : "open"],
    ["Kind", `${kind}, worked ${operable ? (remote ? "remotely" : "by a crew") : "by no plan"}`],
    ["Phases", phases !== "abc" && phases.toUpperCase()],
    ["Trip", (lockouts.includes(id) && "locked out") || (inferred.includes(id) && "assumed, not reported")],
    ["Indicator", entry(indicators, id)],
    ["Tag", tag && placedText("tag", id, tag)],
    ["No control", entry(blocked_switches, id)],
    ["Locked", lock],
    [
      "Between",
      links(
        "section",
        ends.map((section) => network.sections[section].id),
      ),
    ],
  ];
  const others = ["open", "closed"].filter((other) => other !== position);
  const actions = [
    !tag && actionButton("Tag…", setTag(id, true)),
    (tag || lock) && actionButton(tag ? "Take tag off…" : "Lift lock…", setTag(id, false)),
    (!remote || position === "unknown") &&
      others.map((other) => actionButton(`Record ${other}…`, recordPosition(id, other))),
  ];
  return { rows, actions };
}

function ofSection(target) {
  const index = sectionOf(target);
  const section = network.sections[index];
  const { phases = section.phases } = element(target);
  const isPart = target.kind !== "section" && target.kind !== "source";
  const place = isPart ? { id: element(target).id, location: `${target.kind}:${element(target).id}` } : section;
  const work = entry(state.snapshot?.work_sites, section.id);
  const here = causes().filter(
    ({ state: standing, sections }) => standing === "active" && sections.includes(section.id),
  );
  const planned = here.find((cause) => cause.kind === "work");
  const faults = here.filter((cause) => cause !== planned);
  const broken = state.picture.violations.filter((violation) => violation.section === index);
  const rows = [
    ["Section", target.kind !== "section" && link("section", section.id)],
    ["Supply", nowAndPreviewed((shown) => supply(shown, index))],
    ["Load", `${kw(section.kw)}, ${count(section.customers, "customer")}`],
    ["Priority", section.priority_kw > 0 && kw(section.priority_kw)],
    ["Phases", phases !== "abc" && phases.toUpperCase()],
    ["Normally on", feederName(index)],
    ["Work site", work && placedText("work_site", section.id, work)],
    ...broken.map((violation) => ["Past a limit", reading(violation.reading)]),
    [
      "Switches",
      links(
        "switch",
        network.switches.filter(({ ends }) => ends.includes(index)).map(({ id }) => id),
      ),
    ],
  ];
  const actions = [
    actionButton("Enter a fault here…", enterFault(place.location)),
    here.map((cause) => cause.kind === "fault" && actionButton("Record repaired…", markRepaired(cause))),
    planned
      ? actionButton("The work is over…", endWork(planned))
      : actionButton("Plan work here…", planWork(place)),
    actionButton(work ? "End work site…" : "Work site…", setWorkSite(section, !work)),
    state.session.demo &&
      actionButton(
        `${faults.length ? "Repair" : "Fault"} it in the simulator…`,
        simulate(faults.length ? { ...place, location: faults[0].location ?? place.location } : place, !faults.length),
      ),
  ];
  return { rows, actions };
}

function supply({ supply: sources, feeder_of, feeders, uncertain }, index) {
  if (sources[index] < 0) return "dark";
  const { name, head } = feeders[feeder_of[index]];
  const from = `from ${network.sources[sources[index]].id}${head === null ? "" : ` through ${name}`}`;
  return uncertain.includes(index) ? `may be live, ${from}` : from;
}
