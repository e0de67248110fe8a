// The paper's ROC curves, to explore.

import { get, isReport } from "./api.js";
import { card, el, fill } from "./dom.js";
import { decimal } from "./format.js";
import { go } from "./place.js";
import { plot, series } from "./plot.js";

const WRONG_MODELS = [
  ["heavy tail, mixed data", 0.5],
  ["light tail", 0.05],
];

export default function roc(place) {
  const { c_err, n_samp = 8 } = place;
  const cutShare = Number(place.cut ?? 0.5);
  const c_cut = place.cut && cutShare * (c_err ?? 2 / 3);
  const slider = (label, name, min, max, step, value) =>
    el(
      "label",
      label,
      el("input", {
        type: "range",
        name,
        min,
        max,
        step,
        value,
        onchange: ({ target }) => go({ [name]: target.value }),
      }),
    );
  const result = el("b", { id: "roc-result" });
  const controls = [
    !isReport && [
      slider("Model error, c_err", "c_err", 0.05, 0.95, 0.01, c_err ?? 0.67),
      slider("Cut, as a share of c_err", "cut", 0.05, 1, 0.05, cutShare),
      slider("Samples, n_samp", "n_samp", 1, 32, 1, n_samp),
    ],
    result,
  ];

  async function draw(body) {
    const cases = [
      [`heavy tail, split data, n_samp = ${Number(n_samp)}`, 0, { n_samp }],
      ["heavy tail, split data", 2, {}],
      ...WRONG_MODELS.flatMap(([name, accuracy], at) =>
        ["all", "none"].map((regime) => [name, 1 + 2 * at, { accuracy, regime }]),
      ),
    ];
    const answers = await Promise.all(
      cases.map(([, , own]) => get("roc", { c_err, c_cut, ...own })),
    );
    const [now] = answers;
    fill(
      result,
      `c_err ${decimal(now.c_err)}, c_cut ${decimal(now.c_cut)}, n_samp ${now.n_samp}: p_d ${decimal(now.p_d, 3)} at p_fa ${now.p_fa.toPrecision(3)}`,
    );
    const traces = answers.flatMap((answer, at) => {
      const [name, hue, { regime }] = cases[at];
      const common = { name, legendgroup: name, hovertemplate: "p_fa %{x:.3g}, p_d %{y:.3f}" };
      const [x, y] = ["p_fa", "p_d"].map((key) => answer.curve.map((point) => point[key]));
      return [
        {
          ...common,
          x,
          y,
          mode: "lines",
          line: { color: series(hue), width: 2 },
          showlegend: regime !== "none",
        },
        {
          ...common,
          x: [answer.p_fa],
          y: [answer.p_d],
          mode: "markers",
          marker: { color: series(hue), size: 9 },
          showlegend: false,
        },
      ];
    });
    const range = [-0.02, 1.03];
    await plot(body, "ROC curves", traces, {
      size: "tall",
      xaxis: { title: "probability of a false alarm", range },
      yaxis: { title: "probability of detection", range },
    });
  }

  const note = "detection against false alarms in the paper's model; dots mark the chosen cut";
  return [card("", "ROC explorer", draw, { note, controls, every: Infinity })];
}
