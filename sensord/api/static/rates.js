// Packets or bits a second over time. Every series is on the same axis.

import { get } from "./api.js";
import { el, empty, fill } from "./dom.js";
import { capital } from "./format.js";
import { TIME_AXIS, plot, series } from "./plot.js";
import { RECENT_SECONDS } from "./shared.js";

export const UNITS = [
  ["", "packets a second"],
  ["bits", "bits a second"],
];

/** `lines` holds a name and a question for each series. */
export async function drawRates(body, lines, unit) {
  const bits = unit === "bits";
  const answers = await Promise.all(
    lines.map(([, question]) => get("rates", { ...question, seconds: RECENT_SECONDS })),
  );
  const traces = answers.map(({ steps, step }, at) => ({
    name: lines[at][0],
    x: steps.map(({ start }) => start),
    y: steps.map(({ packets, bytes }) => (bits ? bytes && (8 * bytes) / step : packets / step)),
    mode: steps.length < 30 ? "lines+markers" : "lines",
    line: { color: series(at), width: 1.5 },
    fill: "tozeroy",
    fillcolor: `${series(at)}1a`,
    hovertemplate: bits ? "%{y:.3s}bit/s" : "%{y:,.1f} a second",
  }));
  const drawn = traces.filter((_, at) => answers[at].steps.some(({ packets }) => packets));
  if (!drawn.length) return fill(body, empty("No packet has come in this time."));
  if (!body.querySelector(".plot")) body.replaceChildren(el("div"), el("div"));
  const notes = [...new Set(answers.flatMap((answer) => answer.notes))];
  fill(
    body.lastChild,
    notes.map((note) => el("p.muted", `${capital(note)}.`)),
  );
  await plot(body.firstChild, bits ? "Bit rate" : "Packet rate", drawn, {
    size: lines.length > 1 ? "" : "short",
    xaxis: TIME_AXIS,
    yaxis: { title: UNITS[+bits][1], rangemode: "tozero", exponentformat: "SI" },
    showlegend: lines.length > 1,
    hovermode: "x",
  });
}
