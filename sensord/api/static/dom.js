// Building the page. Text only ever becomes text nodes, so no name can become markup.

import { Refused } from "./api.js";
import { capital } from "./format.js";
import { go, link } from "./place.js";

/** `el("td.number", {title}, "text", child)`. The attributes are optional. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...present(rest));
  return node;
}

const present = (children) => children.flat(3).filter((child) => child || child === 0);

/** Replace a node's content, unless it is the same, and keep the keyboard where it was. */
export function fill(node, ...children) {
  const fresh = el("div", children);
  if (fresh.innerHTML === node.innerHTML) return;
  const scrolled = [...node.querySelectorAll(".scroll")].map((each) => each.scrollLeft);
  const restore = rememberFocus(node);
  node.replaceChildren(...fresh.childNodes);
  node.querySelectorAll(".scroll").forEach((each, at) => (each.scrollLeft = scrolled[at] ?? 0));
  restore();
}

export function rememberFocus(root) {
  const stops = () => [...root.querySelectorAll("a, select, input, button")];
  const at = stops().indexOf(document.activeElement);
  return () => stops()[at]?.focus({ preventScroll: true });
}

export const empty = (text) => el("p.empty", text);
export const badge = (text, tone) => el(`span.badge.${tone}`, text);
export const anchor = (text, changes, current = false) =>
  el("a", { href: link(changes), "aria-current": current && "true" }, text);

/** A card whose `draw(body)` runs at each update. A refusal is shown in its place. */
export function card(selector, title, draw, { note, controls, every = 0 } = {}) {
  const body = el("div", empty("Loading…"));
  const heading = title && el("h2", title, note && el("small", note));
  const node = el(
    `section.card.${selector}`,
    heading,
    controls && el("div.controls", controls),
    body,
  );
  let due = 0;
  async function update(status, atOnce) {
    if (Date.now() < due && !atOnce) return;
    try {
      await draw(body, status);
      due = Date.now() + every;
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      fill(body, empty(error.message));
    }
  }
  return { node, update };
}

export const fixed = (node) => ({ node, update() {} });
export const notes = (texts) => texts.map((text) => el("p.muted", `${capital(text)}.`));
export const tile = (name, value, note, tone = "") =>
  el("div.card", el("dt", name), el(`dd.${tone}`, value), el("small", note));

export const toolbar = (...controls) => fixed(el("div.controls", controls));

/** `options` holds [value, text] pairs. A choice goes into the URL under `name`. */
export function select(label, name, options, chosen) {
  const onchange = (event) => go({ [name]: event.target.value });
  const items = options.map(([value, text]) =>
    el("option", { value, selected: String(value) === String(chosen ?? "") }, text),
  );
  return el("label", label, el("select", { name, onchange }, items));
}

export function cellSelects(status, place) {
  const ranges = [["", "all"], ...status.ranges.map((name) => [name, name])];
  return [select("From", "src", ranges, place.src), select("To", "dst", ranges, place.dst)];
}

/** A heading that starts with # is over numbers. */
export function table(headings, rows) {
  const kind = (at) => (headings[at].startsWith("#") ? "number" : "");
  const head = headings.map((text, at) =>
    el(`th.${kind(at)}`, { scope: "col" }, text.replace(/^#/, "")),
  );
  const body = rows.map((row) =>
    el(
      "tr",
      row.map((value, at) => el(`td.${kind(at)}`, value)),
    ),
  );
  return el("div.scroll", el("table", el("thead", el("tr", head)), el("tbody", body)));
}
