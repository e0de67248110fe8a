// The span and the time zone that the URL asks for. Every panel follows them.

import { here } from "./place.js";

const UNITS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
let present = Date.now();

/** The sensor's present, which for a replay is its last packet. */
export const setPresent = (stamp) => (present = stamp ? Date.parse(stamp) : Date.now());
export const stamp = (ms) => `${new Date(ms).toISOString().slice(0, 19)}Z`;
export const now = () => stamp(present);

/** A start like -1h moves on with the present. */
export function bounds() {
  const { start, end } = here();
  const [, count, unit] = start?.match(/^-(\d{1,4})([smhdw])$/) ?? [];
  return { start: unit ? stamp(Math.max(0, present - 1000 * count * UNITS[unit])) : start, end };
}

/** For a question. `latest` is how far back the panel looks while no start is chosen. */
export const span = (latest = {}) => ({ ...(here().start ? {} : latest), ...bounds() });

export const isLocal = () => here().zone === "local";
export const zoneName = () => (isLocal() ? "local time" : "UTC");

/** As a clock in the chosen zone shows it. */
export function wall(time) {
  const date = new Date(time);
  if (isNaN(date)) return "";
  const shifted = new Date(date - (isLocal() ? date.getTimezoneOffset() * 60_000 : 0));
  return shifted.toISOString().slice(0, 23).replace("T", " ");
}

/** The reverse, in milliseconds. plotly leaves out the parts that are zero. */
export function fromWall(text) {
  const written = text.replace(" ", "T").slice(0, 23);
  const whole = written + "0000-01-01T00:00:00".slice(written.length);
  return Date.parse(isLocal() ? whole : `${whole}Z`);
}

export const time = (value) => wall(value).slice(0, 19);
