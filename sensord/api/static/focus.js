// Is the sensor where its operator thinks it is?

import { action, textField } from "./actions.js";
import { get, isReport, send } from "./api.js";
import { anchor, card, el, empty, fill, fixed, table } from "./dom.js";
import { capital, cell, compact, decimal, percent, sum, whole, words } from "./format.js";
import { link } from "./place.js";
import { verdictTone } from "./shared.js";
import { span } from "./time.js";

const TABLES = {
  packets: "As captured",
  swapped: "Bytes reversed",
  random: "Random addresses",
};

export default function focus({ family }, status) {
  const maps = Object.keys(TABLES).map((name) => el("section.card.span-4", { id: name }));
  const unexpected = el("section.card");
  let suggested = [];
  const editing = editor(status);
  const taking = action("Use these prefixes", [], () => addAssigned(suggested));
  taking.hidden = true;
  const verdict = card("headline", null, async (body) => {
    const answer = await get("focus", { family, ...span() });
    suggested = answer.suggested_assigned ?? [];
    taking.hidden = !suggested.length;
    if (answer.suggested_assigned) editing.showOnce(); // Only the operator gets that field.
    fill(body, headline(answer));
    Object.keys(TABLES).forEach((name, at) => fill(maps[at], heatMap(answer, name)));
    fill(unexpected, el("h2", "Where the placement expects nothing"), unexpectedCells(answer));
  });
  verdict.node.append(taking);
  return [verdict, ...[...maps, unexpected, ...(isReport ? [] : [editing.node])].map(fixed)];
}

async function change(content) {
  const { notes } = await send("PATCH", "ranges", content);
  // New ranges build the view anew, so the message goes above it.
  fill(document.getElementById("outcome"), el("span.good", `Changed. ${capital(notes[0])}.`));
}

/** The other family's prefixes, and those that are right already, have to stay. */
async function addAssigned(prefixes) {
  const { assigned = [] } = (await send("GET", "ranges")).ranges;
  return change({ ranges: { assigned: [...assigned, ...prefixes] } });
}

function editor(status) {
  const name = textField("Range", "name", { value: "assigned", required: "" });
  const prefixes = textField("Its prefixes", "prefixes", {
    placeholder: "203.0.113.0/24, 2001:db8::/32",
  });
  const [named, listed] = [name, prefixes].map((label) => label.querySelector("input"));
  // Only the operator may see them. For anyone else the field stays empty.
  const show = () =>
    send("GET", "ranges").then(
      ({ ranges }) => (listed.value ||= ranges[named.value]?.join(", ") ?? ""),
      () => {},
    );
  named.addEventListener("change", () => ((listed.value = ""), show()));
  const placement = textField("Placement", "placement", { value: status.placement, required: "" });
  const node = el(
    "section.card",
    el("h2", "Ranges", el("small", "an empty list removes a range; capture goes on meanwhile")),
    action("Set", [name, prefixes, placement], ({ name, prefixes, placement }) =>
      change({ ranges: { [name]: prefixes.split(/[\s,]+/).filter(Boolean) }, placement }),
    ),
  );
  let shown;
  return { node, showOnce: () => (shown ??= show()) };
}

function headline(answer) {
  const suggested = answer.suggested_assigned?.map((prefix) => `--assigned ${prefix}`).join(" ");
  return [
    el(`h1.${verdictTone(answer.verdict)}`, capital(words(answer.verdict))),
    el("p", answer.advice),
    suggested &&
      el(
        "p",
        `These hold one end of ${percent(answer.suggested_coverage)} of packets: `,
        el("code", suggested),
      ),
    answer.notes.map((note) => el("p.warn", capital(note))),
    el(
      "p.muted",
      `Each cell is the traffic from its row's range to its column's. Outlined ones are those that the ${answer.placement} placement expects. Choose a cell to see its calibration.`,
    ),
  ];
}

function heatMap(answer, name) {
  const { ranges, expected, total } = answer;
  const rows = answer[name].map((row, from) =>
    el(
      "tr",
      el("th", { scope: "row" }, ranges[from]),
      row.map((value, to) => {
        const [src, dst, count] = [ranges[from], ranges[to], Math.round(value)];
        // On a log scale, because a leak is a thousandth of the traffic around it.
        const heat = (Math.log1p(count) / Math.log1p(total || 1)) ** 3;
        const look = [
          count ? "filled" : "zero",
          heat > 0.5 && "strong",
          expected[from][to] && "expected",
        ];
        const about = `${cell({ src, dst })}: ${whole(count)} packets${expected[from][to] ? ", expected" : ""}`;
        const attributes = {
          href: link({ view: "calibration", src, dst }),
          tabindex: name !== "packets" && -1, // The keyboard needs each cell once.
          style: `--heat: ${heat.toFixed(2)}`,
          title: about,
          "aria-label": about,
        };
        return el(
          "td",
          el(
            `a.${look.filter(Boolean).join(".")}`,
            attributes,
            count < 1e5 ? whole(count) : compact(count),
          ),
        );
      }),
    ),
  );
  const inside = sum(
    answer[name].flatMap((row, from) => row.filter((_, to) => expected[from][to])),
  );
  const bits =
    name in answer.divergence
      ? `; unlike random addresses by ${decimal(answer.divergence[name], 1)} bits`
      : "";
  const head = el(
    "tr",
    el("td", { style: "width: 1%" }),
    ranges.map((range) => el("th", { scope: "col" }, range)),
  );
  return [
    el("h2", TABLES[name]),
    el("div.scroll", el("table.heat", el("thead", head), el("tbody", rows))),
    el("p.muted", `${percent(inside / (total || 1))} in expected cells${bits}`),
  ];
}

function unexpectedCells({ unexpected, verdict }) {
  if (!unexpected.length)
    return empty(
      verdict === "unconfigured"
        ? "That depends on the assigned range."
        : "There is no such traffic.",
    );
  return table(
    ["Cell", "#Packets", "#Share", "What it is"],
    unexpected.map(({ src, dst, packets, share, meaning }) => [
      anchor(cell({ src, dst }), { view: "traffic", src, dst, quantity: "valid_packets" }),
      whole(packets),
      percent(share),
      capital(meaning),
    ]),
  );
}
