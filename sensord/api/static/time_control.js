// The one control of time: presets, from and to, live or paused, and the zone.

import { isReport } from "./api.js";
import { anchor, el, fill } from "./dom.js";
import { go } from "./place.js";
import { bounds, fromWall, isLocal, now, stamp, time } from "./time.js";

const PRESETS = {
  Latest: "",
  "5 min": "-5m",
  "1 h": "-1h",
  "6 h": "-6h",
  "24 h": "-24h",
  "7 days": "-7d",
};

const group = (name) => el("nav.segmented", { "aria-label": name });
const [presets, pace, zones] = ["Span", "Pace", "Time zone"].map(group);
const inputs = { start: "Since", end: "Until" };
const field = (name) => el("input", { type: "datetime-local", step: 1, name });
const fields = Object.keys(inputs).map(field);
const form = el(
  "form.inline",
  { onsubmit: apply },
  fields.map((input) => el("label", inputs[input.name], input)),
  el("button.quiet", "Go"),
);
let filledFor;

function apply(event) {
  event.preventDefault();
  go(Object.fromEntries(fields.map(({ name, value }) => [name, value && stamp(fromWall(value))])));
}

/** `fixed` is for a view that has its own time. */
export function drawTimeControl(node, place, fixed) {
  if (!node.children.length) node.append(presets, form, pace, zones);
  presets.hidden = form.hidden = pace.hidden = isReport || fixed;
  const current = (start) => !place.end && (place.start ?? "") === start;
  fill(
    presets,
    Object.entries(PRESETS).map(([name, start]) =>
      anchor(name, { start, end: "" }, current(start)),
    ),
  );
  // Pausing fixes the span in the URL, so a colleague sees the same.
  const pause = () => place.end || go({ start: bounds().start, end: now() });
  pace.onclick = ({ target }) => target.matches("button") && pause();
  fill(
    pace,
    anchor("Live", { end: "" }, !place.end),
    el("button", { "aria-current": !!place.end && "true" }, place.end ? "Paused" : "Pause"),
  );
  fill(
    zones,
    anchor("UTC", { zone: "" }, !isLocal()),
    anchor("Local", { zone: "local" }, isLocal()),
  );
  if (filledFor === location.hash) return; // Or it would undo what is being typed.
  filledFor = location.hash;
  for (const input of fields) input.value = time(bounds()[input.name]).replace(" ", "T");
}
