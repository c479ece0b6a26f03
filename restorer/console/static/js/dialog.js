// The confirmation that stands before every action.

import { button, byId, h } from "./dom.js";

const dialog = byId("dialog");
let whyNotNow = () => null;
let toastTimer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 6000);
}

/**
 * `send` gets the form's values, and throws if it is refused. `whyNot` is asked again on every change to the page.
 * The focus starts in a field or on Cancel, so that a second press of Enter confirms nothing.
 */
export function confirmation({ title, body, verb, whyNot, send }) {
  const refusal = h("p", { class: "refusal", role: "alert" });
  const form = h(
    "form",
    { class: "card" },
    h("h2", { id: "dialog-title" }, title),
    body,
    h("p", { id: "dialog-block", class: "warning", role: "alert" }),
    refusal,
    h(
      "div",
      { class: "buttons" },
      button("Cancel", () => dialog.close()),
      h("button", { class: "primary" }, verb),
    ),
  );
  let sending = false;
  whyNotNow = () => (sending ? "Waiting for the answer…" : whyNot());
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (whyNotNow()) return;
    sending = true;
    refreshDialog();
    const problem = await send(Object.fromEntries(new FormData(form))).catch((error) => error);
    const stillShown = dialog.open && form.isConnected;
    sending = false;
    if (problem && stillShown) refusal.textContent = problem.message;
    else toast(problem ? problem.message : `${title.replace(/\?$/, "")}: accepted.`);
    if (!problem && stillShown) dialog.close();
    refreshDialog();
  };
  dialog.replaceChildren(form);
  dialog.showModal();
  form.querySelector("input, select, button").focus();
  refreshDialog();
}

export function refreshDialog() {
  if (!dialog.open) return;
  const reason = whyNotNow();
  byId("dialog-block").textContent = reason ?? "";
  dialog.querySelector(".primary").disabled = Boolean(reason);
}
