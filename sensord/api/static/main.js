// The frame: navigation, the token, and the loop that keeps the open view up to date.

import alerts from "./alerts.js";
import { NeedsToken, Refused, get, isReport, token } from "./api.js";
import calibration from "./calibration.js";
import { anchor, badge, fill, rememberFocus } from "./dom.js";
import focus from "./focus.js";
import { FAMILIES, capital } from "./format.js";
import overview from "./overview.js";
import { here } from "./place.js";
import { discardPlots } from "./plot.js";
import { windowSizes } from "./shared.js";
import traffic from "./traffic.js";

const VIEWS = { overview, focus, calibration, traffic, alerts };
const PAUSE = 2000;
const $ = (id) => document.getElementById(id);

let shown = { key: null, cards: [] };
let round = 0;
let timer;

function drawFrame(place, status) {
  document.title = `${capital(place.view)} · sensord`;
  fill(
    $("views"),
    Object.keys(VIEWS).map((view) => anchor(capital(view), { view }, view === place.view)),
  );
  const { view } = place;
  const families = Object.entries(FAMILIES);
  fill(
    $("families"),
    families.map(([family, name]) => anchor(name, { view, family }, family === place.family)),
  );
  $("families").hidden = view === "overview" || view === "alerts"; // They show both.
  const state = isReport
    ? badge("report", "muted")
    : badge(status.state, status.ready ? "good" : "warn");
  fill($("badges"), status.synthetic && badge("synthetic", "warn"), state);
}

/** A view is built anew when the place changes, or what its controls offer. */
function mount(place, status) {
  const key = JSON.stringify([place, status.ranges, windowSizes(status, place.family)]);
  if (key === shown.key) return;
  const [restore, scrolled, sameView] = [
    rememberFocus($("view")),
    scrollY,
    shown.view === place.view,
  ];
  $("view").style.minHeight = sameView ? `${$("view").offsetHeight}px` : "";
  discardPlots($("view"));
  shown = { key, view: place.view, cards: VIEWS[place.view](place, status), restore };
  $("view").replaceChildren(...shown.cards.map((card) => card.node));
  scrollTo(0, sameView ? scrolled : 0);
  restore();
}

function askForToken() {
  $("login").hidden = false;
  $("view").hidden = $("banner").hidden = true;
  $("login-problem").textContent = token.get() ? "The sensor did not accept that token." : "";
  $("token").focus();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  const place = here();
  if (!Object.hasOwn(VIEWS, place.view)) place.view = "overview";
  if (!Object.hasOwn(FAMILIES, place.family)) place.family = "ipv4";
  try {
    const status = await get("status");
    if (mine !== round) return;
    $("login").hidden = $("banner").hidden = true;
    $("view").hidden = false;
    drawFrame(place, status);
    mount(place, status);
    await Promise.all(shown.cards.map((card) => card.update(status)));
    if (mine !== round) return;
    if (document.activeElement === document.body) shown.restore?.();
    shown.restore = null;
    $("view").style.minHeight = "";
    $("view").dataset.drawn = location.hash;
  } catch (error) {
    if (mine !== round) return;
    if (error instanceof NeedsToken) return askForToken();
    $("banner").hidden = false;
    $("banner").textContent =
      error instanceof Refused ? error.message : "Disconnected from the sensor. Trying again…";
    fill($("badges"), badge("disconnected", "bad"));
  }
  if (!isReport && !document.hidden) timer = setTimeout(refresh, PAUSE);
}

$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set($("token").value.replace(/[^!-~]/g, ""));
  refresh();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  shown.key = null;
  refresh();
});
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
