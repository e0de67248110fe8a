// What is normal here?

import { get } from "./api.js";
import {
  anchor,
  badge,
  card,
  cellSelects,
  el,
  empty,
  fill,
  select,
  table,
  toolbar,
} from "./dom.js";
import { cell, decimal, percent, whole, windowSize, words } from "./format.js";
import { TIME_AXIS, colour, plain, plot, series } from "./plot.js";
import { qualityTone, windowSizes } from "./shared.js";
import { span } from "./time.js";

const DISTRIBUTIONS = {
  link_packets: ["packets on a link", "links"],
  source_packets: ["packets from a source", "sources"],
  source_fan_out: ["destinations of a source", "sources"],
  destination_packets: ["packets to a destination", "destinations"],
  destination_fan_in: ["sources of a destination", "destinations"],
};
const SLOWLY = { every: 15_000 };

export default function calibration(place, status) {
  const { family, src, dst } = place;
  const quantity = Object.hasOwn(DISTRIBUTIONS, place.quantity) ? place.quantity : "link_packets";
  const sizes = windowSizes(status, family);
  const asked = sizes.filter((size) => place.windows?.split(",").includes(String(size)));
  const chosen = asked.length ? asked : [status.window];
  const cells = [{ src, dst }, ...(place.reverse && src !== dst ? [{ src: dst, dst: src }] : [])];

  const fits = el("section.card");
  const curves = card(
    "span-8",
    "Distribution",
    async (body) => {
      const questions = chosen.flatMap((window) =>
        // Unless a size is asked for, a first fit may take a smaller one.
        cells.map((each) => ({ family, quantity, window: asked.length ? window : null, ...each })),
      );
      const answers = await Promise.all(
        questions.map((question) => get("calibration", { ...question, ...span() })),
      );
      fill(
        fits,
        el("h2", "Zipf-Mandelbrot fits", el("small", "p(d) ∝ 1 / (d + δ)^α")),
        fitTable(answers),
      );
      await drawCurves(body, answers, quantity);
    },
    { note: "in binary logarithmic bins, with the spread across windows", every: 5000 },
  );

  const toggle = (size) =>
    chosen.includes(size) ? chosen.filter((s) => s !== size) : [...chosen, size];
  const chips = (name, links) =>
    el("div.field", name, el("div.segmented", { role: "group", "aria-label": name }, links));
  return [
    toolbar(
      cellSelects(status, place),
      select(
        "Distribution",
        "quantity",
        Object.keys(DISTRIBUTIONS).map((name) => [name, words(name)]),
        quantity,
      ),
      src !== dst &&
        chips(
          "Overlay",
          anchor("other direction", { reverse: place.reverse ? "" : "1" }, !!place.reverse),
        ),
      chips(
        "Window sizes",
        sizes.map((size) =>
          anchor(windowSize(size), { windows: toggle(size).join() }, chosen.includes(size)),
        ),
      ),
    ),
    curves,
    card("span-4", "Scaling", (body) => drawScaling(body, { family, src, dst }), {
      note: "with the window size",
      ...SLOWLY,
    }),
    { node: fits, update() {} },
    card("", "Parameters over time", (body) => drawTrend(body, { family, src, dst, quantity }), {
      note: "base windows, with 95% intervals",
      ...SLOWLY,
    }),
  ];
}

const label = (answer) => `${cell(answer)}, ${windowSize(answer.window)}`;

async function drawCurves(body, answers, quantity) {
  const filled = answers.flatMap((answer) => answer.bins).filter((bin) => bin.count);
  if (!filled.length) return fill(body, empty(answers[0].message));
  const traces = answers.flatMap((answer, at) => {
    const seen = answer.bins.filter((bin) => bin.count);
    const line = (key, name, style) => ({
      name,
      x: answer.bins.map((bin) => bin.high),
      y: answer.bins.map((bin) => bin[key]),
      mode: "lines",
      line: { width: 1.5, ...style },
      hoverinfo: "skip",
      showlegend: !at,
      legendrank: 1001,
    });
    const observed = {
      name: plain(label(answer)),
      x: seen.map((bin) => bin.high),
      y: seen.map((bin) => bin.mean),
      text: seen.map((bin) => `${bin.low}–${bin.high}: ${whole(bin.count)}`),
      hovertemplate: "%{text}<br>%{y:.3g} of all",
      mode: "markers",
      marker: { color: series(at), size: 8 },
      error_y: {
        array: seen.map((bin) => bin.spread),
        arrayminus: seen.map((bin) => Math.min(bin.spread, 0.9 * bin.mean)), // A log axis has no zero.
        thickness: 1,
        width: 3,
        color: series(at),
      },
    };
    if (answer.alpha === null) return [observed];
    const gaussian = at
      ? []
      : [line("gaussian", "best Gaussian", { color: colour("muted"), dash: "dash" })];
    return [observed, line("model", "Zipf-Mandelbrot", { color: series(at) }), ...gaussian];
  });
  const [values, things] = DISTRIBUTIONS[quantity];
  const lowest = Math.log10(Math.min(...filled.map((bin) => bin.mean)));
  const ticks = [...new Set(filled.map((bin) => bin.high))].filter(
    (high) => Math.log2(high) % 2 === 0,
  );
  await plot(body, "Observed distribution against the models", traces, {
    size: "tall",
    showlegend: true,
    xaxis: { type: "log", title: `d: ${values}`, tickvals: ticks, ticktext: ticks.map(whole) },
    yaxis: {
      type: "log",
      title: `share of ${things}`,
      range: [lowest - 1.1, 0.15],
      dtick: 1,
      exponentformat: "power",
    },
  });
}

function fitTable(answers) {
  const interval = (ends) => ends?.map((end) => decimal(end)).join(" to ") ?? "–";
  const remarks = answers.map((fit) => `${label(fit)}: ${fit.message}`);
  return [
    table(
      [
        "Cell",
        "#Window",
        "#Windows",
        "#α",
        "95% interval",
        "#δ",
        "95% interval",
        "#Distance",
        "Fit",
      ],
      answers.map((fit) => [
        cell(fit),
        whole(fit.window),
        whole(fit.windows),
        decimal(fit.alpha),
        el("span.muted", interval(fit.alpha_interval)),
        decimal(fit.delta),
        el("span.muted", interval(fit.delta_interval)),
        fit.distance === null ? "–" : percent(fit.distance),
        badge(words(fit.quality), qualityTone(fit.quality)),
      ]),
    ),
    el(
      "div.remarks.muted",
      remarks.map((remark) => el("p", remark)),
    ),
  ];
}

async function drawScaling(body, question) {
  const { windows, quantities } = await get("scaling", { ...question, ...span() });
  if (windows.length < 2) return fill(body, empty("Scaling needs windows of two sizes."));
  const rows = Object.entries(quantities).map(([name, law]) => [
    words(name),
    whole(law.means[0]),
    decimal(law.exponent),
  ]);
  fill(
    body,
    table(["Quantity", `#At ${windowSize(windows[0])}`, "#Exponent"], rows),
    el("p.muted", "An exponent of 1 doubles with the window; 0 stays as it is."),
  );
}

async function drawTrend(body, question) {
  const points = (await get("trend", { ...question, ...span() })).points.filter(
    (point) => point.alpha_interval,
  );
  if (points.length < 2) return fill(body, empty("A trend needs more windows that can be fitted."));
  const traces = Object.entries({ alpha: "α", delta: "δ" }).map(([key, name], at) => ({
    name,
    x: points.map((point) => point.end),
    y: points.map((point) => point[key]),
    mode: "lines+markers",
    line: { color: series(2 + at), width: 1.5 },
    hovertemplate: "%{y:.2f}",
    error_y: {
      array: points.map((point) => point[`${key}_interval`][1] - point[key]),
      arrayminus: points.map((point) => point[key] - point[`${key}_interval`][0]),
      thickness: 1,
      color: series(2 + at),
    },
  }));
  await plot(body, "α and δ over time", traces, { size: "short", xaxis: TIME_AXIS });
}
