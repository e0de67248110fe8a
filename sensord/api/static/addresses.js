// Pseudonyms on the page: marked, linked to their host, and revealed in this tab's memory only.

import { isReport, send } from "./api.js";
import { el } from "./dom.js";
import { link } from "./place.js";

const MARK = "anon:";
const IN_TEXT = /anon:([\da-f:.]*[\da-f:](?:\/\d+)?)/;
const MOST_AT_ONCE = 1000;
let real = null; // By pseudonym, while they are revealed.

export const isRevealed = () => real !== null;
const shown = (anonymized) => real?.get(anonymized) ?? MARK + anonymized;

/** `time` is the span that its page should open on. */
export function address(anonymized, time = {}) {
  const href = !isReport && link({ view: "host", anonymized, ...time });
  const look = real?.has(anonymized) ? "real" : "";
  return el(`a.address.${look}`, { href, "data-anonymized": anonymized }, shown(anonymized));
}

export const withAddresses = (text, time) =>
  text.split(IN_TEXT).map((part, at) => (at % 2 ? address(part, time) : part));

export async function setRevealed(wanted) {
  if (wanted) await send("POST", "reveal", { addresses: [] }); // Refused without the right token.
  real = wanted ? new Map() : null;
  await updateAddresses();
}

/** Ask for those that are new on the page. */
export async function updateAddresses() {
  const nodes = () => [...document.querySelectorAll("[data-anonymized]")];
  const known = real;
  const all = new Set(nodes().map((node) => node.dataset.anonymized));
  const addresses = [...all].filter((each) => known && !known.has(each)).slice(0, MOST_AT_ONCE);
  if (addresses.length) {
    const answer = await send("POST", "reveal", { addresses });
    addresses.forEach((each, at) => known.set(each, answer.addresses[at]));
  }
  for (const node of nodes()) {
    const { anonymized } = node.dataset;
    node.classList.toggle("real", !!real?.has(anonymized));
    if (node.textContent !== shown(anonymized)) node.textContent = shown(anonymized);
  }
}

/** What was typed, as a pseudonym. A real address never reaches the URL or the history. */
export async function pseudonymOf(typed) {
  const text = typed.trim();
  if (text.toLowerCase().startsWith(MARK)) return text.slice(MARK.length);
  return (await send("POST", "anonymize", { addresses: [text] })).addresses[0];
}
