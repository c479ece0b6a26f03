// What every action shares. Each is confirmed first, and the agent journals it.

import { post } from "../api.js";
import { confirmation } from "../dialog.js";
import { button, h } from "../dom.js";
import { whyBlocked } from "../store.js";

const PATIENCE_MS = 15_000; // a request that waits in the browser's queue must not go out long afterwards

/** A button for an action, disabled with the reason while it cannot be taken. */
export function actionButton(label, action, properties) {
  const reason = action.whyNot();
  return button(label, () => confirmation(action), { disabled: Boolean(reason), title: reason, ...properties });
}

export function request(
  name,
  fields,
  { switching, whyNot = () => null, after = () => {}, convert = (typed) => typed, ...wording },
) {
  return {
    ...wording,
    whyNot: () => whyBlocked({ switching }) ?? whyNot(),
    async send(typed) {
      const body = { action: name, fields: { ...fields, ...convert(typed) } };
      const answer = await post("api/act", body, AbortSignal.timeout(PATIENCE_MS));
      if (!answer.accepted) throw new Error(`The agent refused: ${answer.reason}`);
      after();
    },
  };
}

export const field = (label, name, properties) =>
  h("label", {}, label, h("input", { name, required: true, maxlength: 500, autocomplete: "off", ...properties }));

export const choice = (label, name, options) =>
  h(
    "label",
    {},
    label,
    h(
      "select",
      { name },
      options.map(([value, text]) => h("option", { value }, text)),
    ),
  );
