// Packets or bits a second over time. Every series is on the same axis.

import { get } from "./api.js";
import { el, empty, fill, notes } from "./dom.js";
import { TIME_AXIS, plot, series } from "./plot.js";
import { RECENT_SECONDS } from "./shared.js";
import { span } from "./time.js";

export const UNITS = [
  ["", "packets a second"],
  ["bits", "bits a second"],
];

/** `lines` holds a name and a question for each series. */
export function askRates(lines) {
  const time = span({ seconds: RECENT_SECONDS });
  return Promise.all(
    lines.map(async ([name, question]) => ({
      name,
      ...(await get("rates", { ...question, ...time })),
    })),
  );
}

/** Each of `lines` has a `name`, `steps`, their length `step`, and perhaps `notes`. */
export async function drawRates(body, lines, unit, layout = {}) {
  const bits = unit === "bits";
  const traces = lines.map(({ name, steps, step }, at) => ({
    name,
    x: steps.map(({ start }) => start),
    y: steps.map(({ packets, bytes }) => (bits ? bytes && (8 * bytes) / step : packets / step)),
    mode: steps.length < 30 ? "lines+markers" : "lines",
    line: { color: series(at), width: 1.5 },
    fill: "tozeroy",
    fillcolor: `${series(at)}14`,
    hovertemplate: bits ? "%{y:.3s}bit/s" : "%{y:,.1f} a second",
  }));
  const drawn = traces.filter((_, at) => lines[at].steps.some(({ packets }) => packets));
  if (!drawn.length) return fill(body, empty("No packet has come in this time."));
  if (!body.querySelector(".plot")) body.replaceChildren(el("div"), el("div"));
  fill(body.lastChild, notes([...new Set(lines.flatMap((line) => line.notes ?? []))]));
  await plot(body.firstChild, bits ? "Bit rate" : "Packet rate", drawn, {
    size: "short",
    xaxis: TIME_AXIS,
    yaxis: { title: UNITS[+bits][1], rangemode: "tozero", exponentformat: "SI" },
    showlegend: lines.length > 1,
    hovermode: "x",
    ...layout,
  });
}
