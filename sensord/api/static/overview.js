// Is all well and, if not, what comes next?

import { get, isReport } from "./api.js";
import { anchor, badge, card, el, fill, select, table } from "./dom.js";
import {
  FAMILIES,
  bitRate,
  bytes,
  capital,
  compact,
  decimal,
  percent,
  plural,
  lasting,
  sum,
  waiting,
  whole,
  words,
} from "./format.js";
import { UNITS, drawRates } from "./rates.js";
import { qualityTone, verdictTone } from "./shared.js";

const STATES = {
  starting: "Starting",
  capturing: "Capturing",
  waiting: "Waiting for the interface",
  finished: "Replay finished",
  stopped: "Stopped",
};
const VERDICTS = { insufficient_data: "too little data to focus", unconfigured: "not yet focused" };

export default function overview({ unit }) {
  const [headline, tiles] = [el("section.card.headline"), el("dl.tiles")];
  const families = card("span-5", "Address families", async (body, status) => {
    const each = await Promise.all(Object.keys(FAMILIES).map((family) => describe(family, status)));
    fill(headline, health(status, each));
    fill(body, familyTable(each));
  });
  const lines = Object.entries(FAMILIES).map(([family, name]) => [name, { family }]);
  return [
    { node: headline, update() {} },
    { node: tiles, update: (status) => fill(tiles, figures(status)) },
    card("span-7", "Rate", (body) => drawRates(body, lines, unit), {
      note: "up to the last hour",
      controls: select("Show", "unit", UNITS, unit),
    }),
    families,
  ];
}

async function describe(family, status) {
  const [focus, fit] = await Promise.all([
    get("focus", { family }),
    get("calibration", { family, last: 64 }),
  ]);
  return { family, focus, fit, packets: status.packets[family], stored: status.families[family] };
}

function health(status, each) {
  const main = each.reduce((a, b) => (b.packets > a.packets ? b : a));
  const open = sum(each.map(({ stored }) => stored.open_alerts));
  const { verdict } = main.focus;
  const calibrated = main.fit.alpha !== null;
  const quiet =
    main.stored.learning && !main.stored.armed
      ? el("span.muted", "still learning")
      : el("span.good", "no open alerts");
  const sentence = [
    isReport
      ? plural(status.packets.seen, "packet")
      : el(status.ready ? "span" : "span.warn", STATES[status.state]),
    ", ",
    el(`span.${verdictTone(verdict)}`, VERDICTS[verdict] ?? words(verdict)),
    ", ",
    el(calibrated ? "span.good" : "span.muted", calibrated ? "calibrated" : "not yet calibrated"),
    ", ",
    open ? el("span.bad", plural(open, "open alert")) : quiet,
    ".",
  ];
  const [step, where] = nextStep(status, main, open);
  return [
    el("h1", sentence),
    step && el("p", el("b", "Next: "), step, " ", where),
    main.stored.waits.length > 0 && el("p.muted", main.stored.waits.map(waiting).join(" ")),
  ];
}

function nextStep(status, { family, focus, fit, stored }, open) {
  if (status.problem) return [`${capital(status.problem)}.`];
  if (!status.packets.seen)
    return ["No packet has come yet. Check that the interface carries traffic."];
  if (focus.verdict !== "focused")
    return [focus.advice, anchor("See the evidence", { view: "focus", family })];
  if (open) return ["Look at what is not normal.", anchor("See the alerts", { view: "alerts" })];
  if (status.notes.length) return [`${capital(status.notes.join("; "))}.`];
  return fit.alpha === null && !stored.waits.length ? [fit.message] : [];
}

function figures(status) {
  const { seen, skipped, dropped } = status.packets;
  const families = Object.values(status.families);
  const [size, stored] = ["archive_bytes", "packets"].map((key) =>
    sum(families.map((of) => of[key])),
  );
  const reasons = (counts) =>
    Object.entries(counts)
      .map(([why, n]) => `${whole(n)} ${words(why)}`)
      .join(", ");
  const lost = sum(Object.values(dropped));
  const tile = (name, value, note, tone = "") =>
    el("div.card", el("dt", name), el(`dd.${tone}`, value), el("small", note));
  return [
    !isReport &&
      tile(
        "Rate now",
        bitRate(8 * status.bytes_per_second),
        `${compact(Math.round(status.packets_per_second))} packets a second`,
      ),
    tile(
      "Packets seen",
      whole(seen),
      reasons(skipped) ? `skipped: ${reasons(skipped)}` : "none skipped",
    ),
    tile("Dropped", whole(lost), lost ? reasons(dropped) : "nothing lost", lost ? "bad" : ""),
    tile(
      "Bytes stored a packet",
      stored ? decimal(size / stored) : "–",
      `${bytes(size)} of archives`,
    ),
    tile(
      "Windows",
      whole(sum(families.map((of) => of.windows))),
      `of ${whole(status.window)} packets`,
    ),
  ];
}

function familyTable(each) {
  const detector = ({ learning, armed, waits }) => {
    const left = waits.find(({ what }) => what.startsWith("detection"))?.seconds;
    return learning && !armed ? `learning${left ? `, ${lasting(left)} left` : ""}` : "watching";
  };
  const rows = {
    Packets: ({ packets }) => whole(packets),
    Windows: ({ stored }) => whole(stored.windows),
    Focus: ({ focus, family }) =>
      anchor(badge(words(focus.verdict), verdictTone(focus.verdict)), { view: "focus", family }),
    "In expected cells": ({ focus }) => percent(focus.expected_share),
    Fit: ({ fit, family }) =>
      anchor(badge(words(fit.quality), qualityTone(fit.quality)), { view: "calibration", family }),
    "α, δ of link packets": ({ fit }) => `${decimal(fit.alpha)}, ${decimal(fit.delta)}`,
    Detector: ({ stored }) => detector(stored),
    "Open alerts": ({ stored }) => whole(stored.open_alerts),
  };
  return table(
    ["", ...each.map(({ family }) => `#${FAMILIES[family]}`)],
    Object.entries(rows).map(([name, value], at) => [
      name,
      ...each.map((of) => (of.packets || !at ? value(of) : "–")),
    ]),
  );
}
