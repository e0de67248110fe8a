// The public routes or, in a report, the answers that were saved from them.

export class Refused extends Error {}
export class NeedsToken extends Error {}

const given = (parameters) =>
  Object.entries(parameters)
    .filter(([, value]) => value !== undefined && value !== null && value !== "")
    .map(([name, value]) => [name, String(value)])
    .sort();
const address = (route, parameters) => `v1/${route}?${new URLSearchParams(given(parameters))}`;

const saved = JSON.parse(document.getElementById("answers")?.textContent ?? "null");
const answers = new Map(saved?.map(([route, asked, body]) => [address(route, asked), body]));
export const isReport = saved !== null;

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
};

export async function get(route, parameters = {}) {
  const url = address(route, parameters);
  if (isReport) {
    if (!answers.has(url)) throw new Refused("This report does not hold that.");
    return answers.get(url);
  }
  const response = await request(url);
  if (response.status === 401) throw new NeedsToken();
  return answerOf(response);
}

/** A change, or a question that is kept out of URLs. */
export async function send(method, route, content) {
  const headers = { "Content-Type": "application/json" };
  return answerOf(await request(`v1/${route}`, { method, headers, body: JSON.stringify(content) }));
}

function request(url, { headers, ...options } = {}) {
  const bearer = token.get() && { Authorization: `Bearer ${token.get()}` };
  const signal = AbortSignal.timeout(40_000);
  return fetch(url, { ...options, headers: { ...headers, ...bearer }, signal });
}

async function answerOf(response) {
  const body = await response.json();
  if (!response.ok) throw new Refused(body.detail);
  return body;
}
