// The quantities over time, a picture of the matrix, and who talks most.

import { address } from "./addresses.js";
import { get, isReport } from "./api.js";
import { anchor, card, cellSelects, el, empty, fill, select, toolbar } from "./dom.js";
import { capital, cell, compact, whole, words } from "./format.js";
import { go } from "./place.js";
import { TIME_AXIS, colour, plot, series } from "./plot.js";
import { UNITS, askRates, drawRates } from "./rates.js";
import { RECENT, summed, windowSizes } from "./shared.js";
import { drawTop } from "./talkers.js";
import { span } from "./time.js";

const QUANTITIES = `valid_packets unique_links max_link_packets unique_sources max_source_packets
  max_source_fan_out unique_destinations max_destination_packets max_destination_fan_in`.split(
  /\s+/,
);
const TALKERS = ["sources", "destinations", "links"];
const NOTHING = "No packet has come in this time.";

export default function traffic(place, status) {
  const { family, src, dst, src_prefix, dst_prefix } = place;
  const quantity = QUANTITIES.includes(place.quantity) ? place.quantity : "unique_links";
  const top = TALKERS.includes(place.top) ? place.top : "sources";
  const by = place.by === "links" ? "links" : "packets";
  const last = summed(status);
  const sum = {
    note: !place.start && `the open window and the last ${last}`,
    every: status.families[family].windows ? 10_000 : 0,
  };
  const sizes = windowSizes(status, family).map((size, level) => [level ? size : "", whole(size)]);
  const pairs = (names) => names.map((name) => [name, words(name)]);
  return [
    toolbar(
      cellSelects(status, place),
      select("Quantity", "quantity", pairs(QUANTITIES), quantity),
      select("Window size", "window", sizes, place.window),
      select("Rate in", "unit", UNITS, place.unit),
    ),
    card(
      "span-6",
      "Rate",
      async (body) => drawRates(body, await askRates([["rate", { family, src, dst }]]), place.unit),
      {
        note: cell(place),
      },
    ),
    card(
      "span-6",
      capital(words(quantity)),
      (body) => drawSeries(body, quantity, { family, src, dst, window: place.window }),
      {
        note: cell(place),
      },
    ),
    card(
      "span-6",
      "Traffic matrix",
      (body) => drawMatrix(body, { family, src_prefix, dst_prefix, ...span({ last }) }),
      sum,
    ),
    card(
      "span-6",
      "Top talkers",
      (body) => drawTop(body, top, { family, src, dst, by, limit: 12, ...span({ last }) }),
      {
        ...sum,
        controls: [
          select("Show", "top", pairs(TALKERS), top),
          top !== "links" &&
            select(
              "By",
              "by",
              [
                ["packets", "packets"],
                ["links", "peers"],
              ],
              by,
            ),
        ],
      },
    ),
  ];
}

async function drawSeries(body, quantity, question) {
  const answer = await get("aggregates", { ...question, ...span(), last: RECENT });
  // A partial window would look like a fall in traffic, so it shows only when it is all there is.
  const full = answer.windows.filter((window) => !window.partial);
  const windows = full.length ? full : answer.windows;
  if (!windows.length)
    return fill(body, empty(answer.notes.length ? `${capital(answer.notes[0])}.` : NOTHING));
  if (windows.every((window) => window.not_computed))
    return fill(body, empty(`Not computed: ${windows[0].not_computed}.`));
  const points = (chosen) => ({
    x: chosen.map((window) => window.end),
    y: chosen.map((window) => window.quantities?.[quantity] ?? null),
    hovertemplate: "%{y:,}<extra></extra>",
  });
  const lossy = windows.filter((window) => window.lossy);
  const traces = [
    {
      ...points(windows),
      name: words(quantity),
      mode: windows.length < 30 ? "lines+markers" : "lines",
      line: { color: series(0), width: 1.5 },
      fill: "tozeroy",
      fillcolor: `${series(0)}1a`,
    },
    {
      ...points(lossy),
      name: "packets were lost",
      mode: "markers",
      marker: { color: colour("bad") },
    },
  ];
  const layout = {
    size: "short",
    xaxis: {
      ...TIME_AXIS,
      title: (windows.length >= RECENT - 1 && `only the latest ${RECENT} windows`) || "",
    },
    yaxis: { rangemode: "tozero" },
    showlegend: lossy.length > 0,
  };
  await plot(body, `${words(quantity)} over time`, traces, { ...layout, hovermode: "x" });
}

const block = (prefix) => (prefix ? address(prefix) : "all");

async function drawMatrix(body, question) {
  const { sources, destinations, packets, windows, open_packets } = await get("matrix", question);
  if (!windows && !open_packets) return fill(body, empty(NOTHING));
  if (!body.querySelector(".plot")) body.replaceChildren(el("div"), el("div"));
  const [picture, footer] = body.children;
  const most = Math.max(1, ...packets.flat());
  const decades = [...Array(Math.floor(Math.log10(most)) + 1).keys()];
  const trace = {
    type: "heatmap",
    x: destinations,
    y: sources,
    z: packets.map((row) => row.map((count) => (count ? Math.log10(count) : null))),
    customdata: packets,
    zmin: 0,
    zmax: Math.log10(most + 1),
    hoverongaps: false,
    hovertemplate: "%{y} → %{x}<br>%{customdata:,} packets<extra></extra>",
    colorscale: [
      [0, colour("heat-low")],
      [1, colour("heat-high")],
    ],
    colorbar: {
      thickness: 8,
      outlinewidth: 0,
      tickvals: decades,
      ticktext: decades.map((n) => compact(10 ** n)),
    },
  };
  const axis = (title, parts) => ({
    title,
    type: "category",
    fixedrange: true,
    dtick: Math.ceil(parts.length / 4),
    showline: true,
    mirror: true,
  });
  const node = await plot(picture, "Packets between anonymized prefixes", [trace], {
    size: "tall",
    xaxis: axis("destination", destinations),
    yaxis: { ...axis("source", sources), autorange: "reversed" },
  });
  if (!node || isReport) return;
  node.removeAllListeners("plotly_click");
  node.on("plotly_click", ({ points: [{ x, y }] }) => go({ src_prefix: y, dst_prefix: x }));
  const row = packets.findIndex((counts) => counts.includes(most));
  const busiest = row >= 0 && {
    src_prefix: sources[row],
    dst_prefix: destinations[packets[row].indexOf(most)],
  };
  const zoomed = question.src_prefix || question.dst_prefix;
  fill(
    footer,
    el(
      "div.controls",
      el(
        "span.muted",
        zoomed
          ? [block(question.src_prefix), " → ", block(question.dst_prefix)]
          : "The prefixes are anonymized. Choose a block to zoom in.",
      ),
      busiest && sources.length > 1 && anchor("Zoom to the busiest", busiest),
      zoomed && anchor("Show everything", { src_prefix: "", dst_prefix: "" }),
    ),
  );
}
