// Events, closed incidents and the orders that were run, from the agent's journal.

import { download, post, postForFile } from "../api.js";
import { toast } from "../dialog.js";
import { button, h } from "../dom.js";
import { network } from "../network.js";
import { choices, heading, notice, quiet, table, title } from "../panels/parts.js";
import { change, state } from "../store.js";
import { capitalised, count, dateTime, whole } from "../words.js";

const KINDS = ["incident", "field", "plans", "operator", "command", "step", "warning"];

function query({ from, to, kind, text, incident }) {
  const midnight = (day, daysLater) => {
    const time = new Date(`${day}T00:00`);
    time.setDate(time.getDate() + daysLater);
    return time.toISOString();
  };
  return {
    since: from ? midnight(from, 0) : null,
    until: to ? midnight(to, 1) : null,
    kind: kind || null,
    text: text || null,
    incident,
  };
}

export async function openHistory(filter = state.history?.filter ?? {}) {
  const asked = { filter, list: state.history?.list ?? "events", note: "Reading the journal…" };
  change({ page: "history", history: asked });
  const answer = await post("api/history", query(filter)).then(
    (found) => ({ ...found, note: null }),
    (error) => ({ note: error.message }),
  );
  if (state.history.filter === filter) change({ history: { ...state.history, ...answer } });
}

export function historyPage() {
  const { filter, list, note, problem, events = [], incidents = [], next, more_incidents } = state.history;
  const tab = (name) =>
    button(capitalised(name), () => change({ history: { ...state.history, list: name } }), {
      "aria-pressed": list === name,
    });
  const showsEvents = filter.incident || list === "events";
  const save = () =>
    postForFile("api/export", { query: query(filter), table: showsEvents ? "events" : "incidents" }).then(
      (file) => download(`${network.name}-${showsEvents ? "events" : "incidents"}.csv`, file),
      (error) => toast(error.message),
    );
  return [
    title(
      filter.incident ? `Incident ${filter.incident}` : "History",
      h(
        "div",
        { class: "buttons" },
        filter.incident
          ? button("All incidents", () => openHistory({}))
          : choices("List", [tab("events"), tab("incidents")]),
        button("Export CSV", save),
      ),
    ),
    !filter.incident && filters(filter),
    note && quiet(note),
    problem && notice(capitalised(problem)),
    !note && [
      (filter.incident || !showsEvents) && incidentTable(incidents),
      !showsEvents && more_incidents && quiet("There are older ones. Choose their days."),
      filter.incident && orders(state.history),
      showsEvents && [
        heading(
          "Events",
          next != null ? `the newest ${events.length}; narrow the filter, or export them all` : "newest first",
        ),
        eventTable(events),
      ],
    ],
  ];
}

function filters({ from, to, kind, text }) {
  const field = (label, name, value, type) => h("label", {}, label, h("input", { name, value, type, maxlength: 200 }));
  const onsubmit = (event) => {
    event.preventDefault();
    openHistory(Object.fromEntries(new FormData(event.target)));
  };
  const option = (value) => h("option", { value, selected: value === kind }, value || "any");
  return h(
    "form",
    { class: "filters", onsubmit },
    field("From", "from", from, "date"),
    field("To", "to", to, "date"),
    h("label", {}, "Kind of event", h("select", { name: "kind" }, ["", ...KINDS].map(option))),
    field("Words, device or name", "text", text, "search"),
    h("button", {}, "Show"),
  );
}

const incidentLink = (incident) =>
  incident && button(incident, () => openHistory({ incident }), { class: "link whole" });

function eventTable(events) {
  const line = ({ time, kind, text, incident, by }) => [
    h("time", {}, dateTime(time)),
    h("span", { class: kind === "warning" ? "whole warning" : "whole" }, kind),
    text,
    incidentLink(incident),
    by,
  ];
  return events.length
    ? table("Events", ["Time", "Kind", "Event", "Incident", "By"], events.map(line))
    : quiet("No event.");
}

function incidentTable(incidents) {
  const line = (each) => [
    incidentLink(each.incident),
    each.cause,
    dateTime(each.opened),
    each.ended ? dateTime(each.ended) : "still open",
    ...[each.worst_dark_kw, each.energy_not_supplied_kwh, each.customer_minutes].map(whole),
  ];
  const head = ["Incident", "Cause", "Opened", "Ended", "Most kW dark", "kWh lost", "Customer-minutes"];
  return incidents.length ? table("Incidents", head, incidents.map(line)) : quiet("No incident.");
}

function orders({ filter, events = [], plan_sets: sets = [] }) {
  const line = ({ time, order: progress }) => {
    const set = sets.find(({ revision }) => revision === progress.revision);
    const isolating = sets.findLast(({ revision, purpose }) => revision <= progress.revision && purpose !== "return");
    const pastOrder = {
      plan: progress.plan,
      set,
      progress,
      incidentId: filter.incident,
      zone: isolating?.faulted_zone ?? [],
    };
    const name = `${set?.purpose === "return" ? "Return to normal" : "Switching order"}, ${count(progress.plan.steps.length, "step")}`;
    return h(
      "li",
      {},
      button(name, () => change({ page: "order", pastOrder }), { class: "link" }),
      `: ${progress.state} at ${dateTime(time)}`,
    );
  };
  const run = events.filter((event) => event.order?.plan.steps.length && event.incident === filter.incident).reverse();
  return run.length > 0 && [heading("Orders"), h("ul", { class: "notes" }, run.map(line))];
}
