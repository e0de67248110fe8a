// One address or prefix: its history, its peers, and its alerts.

import { muting } from "./actions.js";
import { address } from "./addresses.js";
import { alertList } from "./alerts.js";
import { get } from "./api.js";
import { card, el, empty, fill, fixed, notes, select, table, tile } from "./dom.js";
import { bytes, percent, plural, whole } from "./format.js";
import { UNITS, drawRates } from "./rates.js";
import { summed } from "./shared.js";
import { span, time } from "./time.js";

const WAYS = { sent: "Sent", received: "Received" };

export default function host({ anonymized = "", unit }, status) {
  const [tiles, picture, peers, alerts] = ["dl.tiles", "div", "div", "div"].map((each) => el(each));
  async function draw(body) {
    const answer = await get("host", { anonymized, limit: 12, ...span({ last: summed(status) }) });
    fill(
      body,
      el("h1", address(answer.anonymized)),
      el(
        "p.muted",
        `In ${answer.range}`,
        answer.start && `, from ${time(answer.start)} to ${time(answer.end)}`,
        ".",
      ),
      notes([...answer.notes, ...answer.damaged]),
    );
    fill(
      tiles,
      Object.keys(WAYS).map((way) => wayTiles(way, answer[way])),
    );
    fill(
      peers,
      answer.peers.length ? peerTable(answer.peers) : empty("It had no peer in this time."),
    );
    fill(
      alerts,
      answer.alerts.length
        ? alertList(answer.alerts)
        : el("p.muted", "No alert names it in this time."),
    );
    const lines = Object.entries(WAYS).map(([way, name]) => ({
      name,
      step: answer.step,
      steps: answer.history.map((each) => ({
        start: each.start,
        packets: each[`${way}_packets`],
        bytes: each[`${way}_bytes`],
      })),
    }));
    await drawRates(picture, lines, unit, { size: "" });
  }
  const units = el("div.controls", select("Show", "unit", UNITS, unit));
  return [
    card("headline", null, draw, { every: 5000 }),
    ...[
      tiles,
      el("section.card.span-7", el("h2", "History"), units, picture),
      el("section.card.span-5", el("h2", "Busiest peers", el("small", "in packets")), peers),
      el("section.card.span-7", el("h2", "Alerts"), alerts),
      el("section.card.span-5", el("h2", "Mute it"), muting(anonymized)),
    ].map(fixed),
  ];
}

const wayTiles = (way, of) => [
  tile(`Packets ${way}`, whole(of.packets), of.bytes === null ? "" : bytes(of.bytes)),
  tile(
    way === "sent" ? "Answered by others" : "Answered by it",
    of.answered === null ? "–" : percent(of.answered),
    `${whole(of.answered_peers)} of ${plural(of.peers, "peer")}`,
  ),
];

const peerTable = (peers) =>
  table(
    ["Peer", "#To it", "#From it"],
    peers.map((peer) => [
      [address(peer.anonymized), " ", el("span.muted", peer.range)],
      whole(peer.sent),
      whole(peer.received),
    ]),
  );
