// What the operator can do. The sensor decides who may, and a refusal shows beside the control.

import { address } from "./addresses.js";
import { Refused, get, send } from "./api.js";
import { card, el, fill, table } from "./dom.js";
import { capital } from "./format.js";
import { time } from "./time.js";

const EXPIRIES = { "1h": "an hour", "8h": "8 hours", "1d": "a day", "7d": "a week", "": "good" };

export const redraw = () => dispatchEvent(new Event("redraw"));

/** Runs `work`, and shows in `outcome` what it returns or why it was refused. */
export async function attempt(outcome, work) {
  try {
    fill(outcome, el("span.good", await work()));
    redraw();
  } catch (error) {
    const why = error instanceof Refused ? error.message : "the sensor did not answer";
    const cure = why.replace("send it as a bearer token", "sign in with it");
    fill(outcome, el("span.bad", `${capital(cure)}.`));
  }
}

/** `work` gets the fields' values by name. */
export function action(label, fields, work) {
  const outcome = el("p.outcome", { role: "status" });
  function onsubmit(event) {
    event.preventDefault();
    attempt(outcome, () => work(Object.fromEntries(new FormData(event.target))));
  }
  return el("form.controls", { onsubmit }, fields, el("button", label), outcome);
}

export const textField = (label, name, attributes = {}) =>
  el("label.wide", label, el("input", { type: "text", name, autocomplete: "off", ...attributes }));

export function muting(anonymized) {
  const options = ["1h", "8h", "1d", "7d", ""].map((value) =>
    el("option", { value, selected: value === "1d" }, EXPIRIES[value]),
  );
  const fields = [
    textField("Comment", "comment", { maxlength: 200 }),
    el("label", "Mute for", el("select", { name: "expiry" }, options)),
  ];
  return action("Mute", fields, async ({ comment, expiry }) => {
    await send("POST", "mutes", { anonymized, comment, expires_in: expiry || null });
    return "Muted. Its traffic is still stored.";
  });
}

export const accepting = () =>
  action("Accept as normal", [], async () => {
    const sure = confirm("Close all open alerts? No attack is seen while the sensor learns anew.");
    return sure ? (await send("POST", "baselines/accept")).message : "";
  });

export function mutesCard() {
  const outcome = el("p.outcome", { role: "status" });
  const lift = (id) => attempt(outcome, () => send("DELETE", `mutes/${id}`).then(() => "Lifted."));
  async function draw(body) {
    const rows = (await get("mutes")).mutes.map((mute) => [
      mute.range ??
        address(mute.anonymized.replace(/\/32$/, mute.anonymized.includes(":") ? "/32" : "")),
      mute.expires_at ? time(mute.expires_at) : "lifted",
      mute.comment,
      el("button.quiet", { onclick: () => lift(mute.id), "data-id": mute.id }, "Unmute"),
    ]);
    fill(
      body,
      rows.length
        ? table(["Muted", "Until", "Comment", ""], rows)
        : el("p.muted", "Nothing is muted."),
    );
  }
  const made = card("", "Mutes", draw, { note: "the detectors ignore these" });
  made.node.append(outcome, accepting());
  return made;
}
