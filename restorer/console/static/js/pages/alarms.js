// The alarm strip under the header, and the list of all alarms.

import { shelve, whyNotAlarms } from "../actions/control.js";
import { actionButton } from "../actions/request.js";
import { post } from "../api.js";
import { toast } from "../dialog.js";
import { button, classes, h } from "../dom.js";
import { isMuted, isSounding, silence } from "../horn.js";
import { quiet, table, title } from "../panels/parts.js";
import { link } from "../selection.js";
import { change, state } from "../store.js";
import { clock, dateTime } from "../words.js";

// Each priority has a shape and a number as well as a colour.
const MARKS = { high: "◆ 1", medium: "▲ 2", low: "● 3" };

const numbersOf = (rows) => rows.flatMap((row) => row.alarms.map((alarm) => alarm.number));

const isUnanswered = (row) => row.state === "new" || row.state === "returned";

export const unanswered = () => state.alarms.rows.filter(isUnanswered);

const mark = ({ priority, state: standing }) =>
  h("span", { class: classes("priority", priority, standing), title: `${priority} priority` }, MARKS[priority]);

const send = (action, rows) =>
  post("api/alarms", { action, numbers: numbersOf(rows) }).catch((error) => toast(error.message));

const handling = (label, action, rows) =>
  button(label, () => send(action, rows), { disabled: Boolean(whyNotAlarms()) || !rows.length, title: whyNotAlarms() });

export function acknowledgeFirst() {
  if (!whyNotAlarms() && unanswered().length) send("acknowledge", unanswered().slice(0, 1));
}

const alarmText = ({ target, text }) => (target ? link(...target, text) : text);

/** Always there and of one height, so that an alarm moves nothing under the pointer. */
export function alarmStrip() {
  const [first, ...others] = unanswered();
  const standing = numbersOf(state.alarms.rows.filter((row) => row.state === "acknowledged")).length;
  const more = numbersOf(others).length;
  const toList = (text) => button(text, () => change({ page: "alarms" }), { class: "link" });
  const said = first
    ? [
        mark(first),
        h("time", {}, clock(first.alarms[0].time)),
        first.alarms.length > 1 ? toList(`${first.alarms.length} ${first.kind}`) : alarmText(first.alarms[0]),
        first.state === "returned" && h("span", {}, "(over now)"),
      ]
    : h(
        "span",
        { class: "quiet" },
        standing ? `No new alarm; ${standing} acknowledged and still standing.` : "No alarm.",
      );
  return [
    h("p", { role: "status", class: first?.state === "new" && first.priority }, said),
    h(
      "div",
      { class: "extras" },
      more > 0 && toList(`and ${more} more`),
      state.alarms.flood && h("strong", { title: "Only alarms of high priority sound." }, "FLOOD"),
      isMuted() &&
        button("Allow sound", () => {}, {
          title: "Browsers are silent until the page has been touched",
          "data-key": "allow",
        }),
      isSounding() && !isMuted() && button("Silence", silence, { "data-key": "silence" }),
    ),
    first && handling("Acknowledge", "acknowledge", [first]),
  ];
}

export function alarmPage() {
  const { rows, flood } = state.alarms;
  return [
    title("Alarms", handling("Acknowledge all", "acknowledge", unanswered())),
    flood &&
      h("p", { class: "notice" }, "Flood: more than ten alarms in ten minutes. Only those of high priority sound."),
    rows.length
      ? table("Alarms", ["Priority", "Raised", "Alarm", "State", "Action"], rows.map(alarmRow))
      : quiet("No alarm."),
  ];
}

function alarmRow(row) {
  const [newest] = row.alarms;
  const what =
    row.alarms.length === 1
      ? alarmText(newest)
      : h(
          "details",
          {},
          h("summary", {}, `${row.alarms.length} ${row.kind}`),
          h(
            "ul",
            {},
            row.alarms.map((alarm) => h("li", {}, `${clock(alarm.time)} `, alarmText(alarm))),
          ),
        );
  const standing = {
    new: () => h("strong", {}, "new"),
    returned: () => "over, not acknowledged",
    acknowledged: () => `acknowledged by ${newest.by}`,
    shelved: () => `shelved by ${newest.shelf.by} until ${clock(newest.shelf.until)}: ${newest.shelf.reason}`,
  }[row.state]();
  const actions = [
    isUnanswered(row) && handling("Acknowledge", "acknowledge", [row]),
    row.state === "shelved" && handling("Unshelve", "unshelve", [row]),
    row.state !== "shelved" && row.priority !== "high" && actionButton("Shelve…", shelve(numbersOf([row]))),
  ];
  return [
    mark(row),
    h("time", {}, dateTime(newest.time)),
    [what, quiet(newest.response)],
    standing,
    h("div", { class: "buttons" }, actions),
  ];
}
