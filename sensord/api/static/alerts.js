// What is not normal?

import { mutesCard } from "./actions.js";
import { withAddresses } from "./addresses.js";
import { get, isReport } from "./api.js";
import { anchor, badge, card, el, empty, fill, fixed, notes } from "./dom.js";
import { FAMILIES, capital, cell, duration, words } from "./format.js";
import { go } from "./place.js";
import { TIME_AXIS, colour, plot, series } from "./plot.js";
import { bounds, span, stamp, time } from "./time.js";

const KINDS = "scan flood silence over_limit distribution_shift unexpected_range defocused".split(
  " ",
);
const MARGIN = 300_000; // Around an alert, on the pages that it links to.

export const askAlerts = (before) => get("alerts", { before, limit: 50, ...span() });

export default function alerts(place) {
  const list = el("section.card");
  const timeline = card("", "Timeline", async (body, status) => {
    const answer = await askAlerts(place.before);
    list.hidden = !answer.alerts.length;
    if (list.hidden) return fill(body, empty(quiet(answer.notes, status)));
    const older = answer.next_before && anchor("Older alerts", { before: answer.next_before });
    fill(list, el("h2", "Alerts"), alertList(answer.alerts), notes(answer.notes), older);
    await drawTimeline(body, answer.alerts, status);
  });
  return [timeline, fixed(list), ...(isReport ? [] : [mutesCard()])];
}

export function quiet(notes, status) {
  if (bounds().start || bounds().end) return "No alerts in this time.";
  if (notes.length) return `No alerts. ${capital(notes.join("; "))}.`;
  const watching = Object.values(status.families).some((of) => of.armed || !of.learning);
  return watching
    ? "No alerts. The traffic is as the detector has learned it."
    : "No alerts. The detector is still learning.";
}

async function drawTimeline(body, alerts, status) {
  const rows = KINDS.map(words);
  const group = (alert) => (alert.open ? "open" : FAMILIES[alert.family]);
  const traces = alerts.map((alert) => ({
    name: group(alert),
    legendgroup: group(alert),
    showlegend: alert === alerts.find((other) => group(other) === group(alert)),
    x: [alert.start, alert.end],
    y: Array(2).fill(words(alert.kind)),
    meta: alert.id,
    mode: "lines+markers",
    line: {
      width: 12,
      color: alert.open ? colour("bad") : series(alert.family === "ipv4" ? 0 : 1),
    },
    marker: { size: 12, symbol: "square" },
    opacity: 0.85,
    hovertemplate: `#${alert.id}, ${FAMILIES[alert.family]}<extra></extra>`,
  }));
  // Unseen points stretch the axis over all that is stored, so that quiet times show as quiet.
  const ends = Object.values(status.families)
    .flatMap(({ start, end }) => [bounds().start ?? start, bounds().end ?? end])
    .filter(Boolean);
  traces.push({
    x: ends,
    y: ends.map(() => rows[0]),
    mode: "markers",
    opacity: 0,
    hoverinfo: "skip",
    showlegend: false,
  });
  const yaxis = {
    type: "category",
    categoryarray: rows,
    range: [rows.length - 0.5, -0.5],
    dtick: 1,
    fixedrange: true,
  };
  const node = await plot(body, "Alerts over time", traces, {
    xaxis: TIME_AXIS,
    yaxis,
    showlegend: true,
  });
  node?.removeAllListeners("plotly_click");
  node?.on("plotly_click", ({ points }) => go({ view: "alert", id: points[0].data.meta }));
}

/** The span that shows an alert with its surroundings. An open one goes on. */
export const around = ({ start, end, open }) => ({
  start: stamp(Math.max(0, Date.parse(start) - MARGIN)),
  end: open ? "" : stamp(Date.parse(end) + MARGIN),
});

export const state = ({ open }) => (open ? badge("open", "bad") : badge("closed", "muted"));

/** Not a table, so that a phone shows all of it. */
export const alertList = (alerts) =>
  el(
    "ul.alerts",
    alerts.map((alert) =>
      el(
        "li",
        el(
          "div",
          anchor(`#${alert.id} ${words(alert.kind)}`, { view: "alert", id: alert.id }),
          state(alert),
          el("time", time(alert.start)),
          el("span.muted", `${duration(alert)}, ${FAMILIES[alert.family]}, ${cell(alert)}`),
        ),
        el("p", withAddresses(alert.sentence, around(alert))),
      ),
    ),
  );
