import { h } from "./dom.js";

async function send(path, body, signal = null) {
  const response = await fetch(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal,
  }).catch(() => {
    throw new Error("The console's server cannot be reached.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? `The console's server failed (${response.status}).`);
}

export const post = async (path, body = {}, signal = null) => (await send(path, body, signal)).json();

export const postForFile = async (path, body) => (await send(path, body)).blob();

export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
