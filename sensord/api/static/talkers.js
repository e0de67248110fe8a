// Tables of who talks most.

import { address } from "./addresses.js";
import { get } from "./api.js";
import { el, empty, fill, notes, table } from "./dom.js";
import { capital, percent, whole } from "./format.js";

export async function drawTop(body, of, question) {
  const answer = await get(`top/${of}`, question);
  if (!answer.top.length)
    return fill(body, empty("No packet has come in this time."), notes(answer.notes));
  fill(
    body,
    talkerTable(answer.top, answer.packets),
    !answer.complete && el("p.bad", `Left out: ${answer.damaged.join("; ")}`),
  );
}

/** With `total`, it shows shares of that. `time` goes with the links to hosts. */
export function talkerTable(talkers, total, time) {
  const ends = ["source", "destination"].filter((end) => talkers[0][end]);
  const named = (talker, end) => [
    address(talker[end], time),
    " ",
    el("span.muted", talker[`${end}_range`]),
  ];
  const columns = Object.entries({
    "#Packets": (talker) => whole(talker.packets),
    "#Share": total && ((talker) => percent(talker.packets / total)),
    "#Peers": ends.length === 1 && ((talker) => whole(talker.links)),
  }).filter(([, value]) => value);
  return table(
    [...ends.map(capital), ...columns.map(([name]) => name)],
    talkers.map((talker) => [
      ...ends.map((end) => named(talker, end)),
      ...columns.map(([, value]) => value(talker)),
    ]),
  );
}
