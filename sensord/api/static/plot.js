// plotly, in the page's colours.

import { el } from "./dom.js";

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const series = (at) => colour(`series-${at % 6}`);

/** plotly reads a little HTML in its labels. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
export const TIME_AXIS = { type: "date" };

export async function plot(body, label, traces, { size = "", xaxis, yaxis, ...layout }) {
  if (!body.isConnected) return null;
  let node = body.querySelector(".plot");
  if (!node)
    body.replaceChildren((node = el(`div.plot.${size}`, { role: "img", "aria-label": label })));
  const axis = ({ title, ...own } = {}) => ({
    gridcolor: colour("grid"),
    linecolor: colour("line"),
    zeroline: false,
    automargin: true,
    title: { text: title, standoff: 10, font: { size: 12 } },
    ...own,
  });
  const themed = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("line"),
      font: { color: colour("text") },
    },
    margin: { t: 8, r: 8, b: 8, l: 8 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    uirevision: true, // A zoom survives the live updates.
    xaxis: axis(xaxis),
    yaxis: axis(yaxis),
    ...layout,
  };
  return Plotly.react(node, traces, themed, { displayModeBar: false, responsive: true });
}

export function discardPlots(root) {
  root.querySelectorAll(".plot").forEach((node) => Plotly.purge(node));
}
