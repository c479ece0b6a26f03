export async function post(path, body = {}, signal = null) {
  const response = await fetch(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal,
  }).catch(() => {
    throw new Error("The console's server cannot be reached.");
  });
  const answer = await response.json().catch(() => ({ error: `The console's server failed (${response.status}).` }));
  if (answer.error) throw new Error(answer.error);
  return answer;
}
