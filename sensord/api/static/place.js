// The view and its choices live in the URL, so that any state can be bookmarked or sent.

export function here() {
  const [view, query] = location.hash.slice(1).split("?");
  return {
    family: "ipv4",
    ...Object.fromEntries(new URLSearchParams(query)),
    view: view || "overview",
  };
}

/** A link to the present place with some changes. Another view keeps the family and the time. */
export function link(changes) {
  const now = here();
  const { family, start, end, zone } = now;
  const { view, ...choices } = {
    ...(changes.view ? { family, start, end, zone } : now),
    ...changes,
  };
  if (choices.family === "ipv4") delete choices.family;
  const query = new URLSearchParams(
    Object.entries(choices).filter(([, value]) => value),
  ).toString();
  return `#${view}${query && "?" + query}`;
}

export const go = (changes) => location.assign(link(changes));
