// What is not normal?

import { get } from "./api.js";
import { anchor, badge, card, el, empty, fill, table } from "./dom.js";
import { FAMILIES, capital, cell, duration, time, whole, words } from "./format.js";
import { go } from "./place.js";
import { TIME_AXIS, colour, plot, series } from "./plot.js";
import roc from "./roc.js";

// By kind: the quantity that shows it best over time.
const KINDS = {
  scan: "max_source_fan_out",
  flood: "max_destination_fan_in",
  distribution_shift: "unique_links",
  unexpected_range: "valid_packets",
  defocused: "valid_packets",
  silence: "valid_packets",
  over_limit: "valid_packets",
};

export default function alerts(place) {
  const [list, detail] = [el("section.card.span-8"), el("section.card.span-4", { id: "detail" })];
  const timeline = card("", "Timeline", async (body, status) => {
    const { alerts, notes, next_before } = await get("alerts", { before: place.before, limit: 50 });
    list.hidden = detail.hidden = !alerts.length;
    if (!alerts.length) return fill(body, empty(quiet(notes, status)));
    const chosen = alerts.find(({ id }) => String(id) === place.id) ?? alerts[0];
    const older = next_before && anchor("Older alerts", { before: next_before, id: "" });
    fill(
      list,
      el("h2", "Alerts"),
      alertTable(alerts, chosen),
      notes.map((note) => el("p.muted", capital(note))),
      older,
    );
    fill(detail, describe(chosen));
    await drawTimeline(body, alerts, status);
  });
  return [timeline, ...[list, detail].map((node) => ({ node, update() {} })), roc(place)];
}

function quiet(notes, status) {
  if (notes.length) return `No alerts. ${capital(notes.join("; "))}.`;
  const watching = Object.values(status.families).some((of) => of.armed || !of.learning);
  return watching
    ? "No alerts. The traffic is as the detector has learned it."
    : "No alerts. The detector is still learning.";
}

async function drawTimeline(body, alerts, status) {
  const rows = Object.keys(KINDS).map(words);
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
    .flatMap(({ start, end }) => [start, end])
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
    size: "short",
    xaxis: TIME_AXIS,
    yaxis,
    showlegend: true,
  });
  node?.removeAllListeners("plotly_click");
  node?.on("plotly_click", ({ points }) => go({ id: points[0].data.meta }));
}

const alertTable = (alerts, chosen) =>
  table(
    ["Alert", "Family", "Cell", "Start (UTC)", "#Lasted", "State"],
    alerts.map((alert) => [
      anchor(`#${alert.id} ${words(alert.kind)}`, { id: alert.id }, alert === chosen),
      FAMILIES[alert.family],
      cell(alert),
      time(alert.start),
      duration(alert),
      alert.open ? badge("open", "bad") : badge("closed", "muted"),
    ]),
  );

function describe(alert) {
  const { family, src, dst, observed, expected, addresses } = alert;
  const bar = (name, value, tone) => [
    el("span", name),
    el(`i.${tone}`, { style: `width: ${(100 * value) / Math.max(observed, expected, 1)}%` }),
    el("b", whole(value)),
  ];
  return [
    el("h2", `#${alert.id} ${words(alert.kind)}`, el("small", cell(alert))),
    el("p", alert.sentence),
    el("p.muted", capital(alert.measure)),
    el("div.bars", bar("Observed", observed, "bad"), bar("Baseline", expected, "muted")),
    addresses.length > 0 &&
      el(
        "p.muted",
        "Most responsible, anonymized. The key holder can run ",
        el("code", "sensord reveal"),
        ".",
      ),
    el(
      "ul.addresses",
      addresses.map((address) => el("li.address", address)),
    ),
    anchor("See it over time", {
      view: "traffic",
      family,
      src,
      dst,
      quantity: KINDS[alert.kind],
      by: "links",
      top: alert.kind === "flood" ? "destinations" : "",
    }),
  ];
}
