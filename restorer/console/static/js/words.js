// Numbers and reasons, as an operator reads them.

const NUMBER = new Intl.NumberFormat("en");
const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });

export const whole = (value) => NUMBER.format(Math.round(value) || 0); // never "-0"

export const kw = (value) => `${whole(value)} kW`;

export const percent = (share) => `${Math.round(100 * share)} %`;

export const count = (number, noun) => `${whole(number)} ${noun}${Math.round(number) === 1 ? "" : "s"}`;

export function minutes(value) {
  const [amount, unit] = value < 1 ? [value * 60, "s"] : value < 99.5 ? [value, "min"] : [value / 60, "h"];
  return `${amount < 10 ? Number(amount.toFixed(1)) : whole(amount)} ${unit}`;
}

export const clock = (time) => TIME.format(new Date(time));

export const dateTime = (time) => `${DAY.format(new Date(time))} ${clock(time)}`;

/** "line L7", but "Line 192": many models begin an id with its kind. */
export const named = (kind, id) => (id.toLowerCase().startsWith(kind) ? id : `${kind} ${id}`);

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const shorten = (text) => (text.length > 30 ? `${text.slice(0, 16)}…${text.slice(-12)}` : text);

export const list = (names, most = 4) =>
  names.length > most ? `${names.slice(0, most).join(", ")} and ${names.length - most} more` : names.join(", ");

export function reading({ kind, element, phase, value, limit, unit }) {
  const amount = (number) => (unit === "pu" ? number.toFixed(3) : limit < 20 ? number.toFixed(1) : whole(number));
  return `${named(kind, element)}${phase ? ` phase ${phase}` : ""} at ${amount(value)} ${unit} (limit ${amount(limit)})`;
}

export const stepTarget = (step) => step.switch ?? step.device ?? step.unit;

export const stepText = (step) =>
  step.action === "set" ? `Set ${step.device} to ${step.value}` : `${capitalised(step.action)} ${stepTarget(step)}`;

export function whyDark({ cause, tie, limit, reason }) {
  if (reason) return `${cause === "limit" ? `${tie} cannot be closed: ${reason}` : capitalised(reason)}.`;
  const reasons = {
    "faulted zone": "It lies in the faulted zone: no switch that can be opened parts it from the fault.",
    "kept dark": "It is kept dark, for work or for another fault.",
    "no tie": "No tie reaches it.",
    locked: tie ? `Its way to supply, ${tie}, may not be operated.` : "Its ways to supply may not be operated.",
    phases: `${tie ?? "Its tie"} does not carry all of its phases.`,
    limit: `${tie ? `Closing ${tie}` : "Feeding it"} would ${limit ? `put ${reading(limit)}` : "break a limit"}.`,
    "more operations": `It needs more operations than this plan has${tie ? `, through ${tie}` : ""}.`,
  };
  return reasons[cause] ?? capitalised(cause);
}
