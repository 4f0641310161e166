// The frame of the page: its tabs, the daemon's health, and what lies over every tab.
//
// A tab has a `view` of the state, and may have a `refresh` that fetches what only it needs.
// Its `open` is called when the user comes to it, and its `resume` when the daemon answers again.
import { answerQuestion, closeNotice, ignoreRepeats, tellBack } from "./core/actions.js";
import { h, onEveryEvent, patch } from "./core/dom.js";
import { keepingFocus } from "./core/focus.js";
import { linkTo, matchPictureStep, readRoute } from "./core/route.js";
import { drawWith, redraw, state } from "./core/state.js";
import { ago } from "./core/text.js";
import { keepLooking } from "./core/watching.js";
import * as history from "./history/history.js";
import { verdict } from "./now/attention.js";
import * as now from "./now/now.js";
import { Banner, Button, Icon } from "./parts/controls.js";
import { Enlarged, Notice, Question } from "./parts/overlays.js";
import * as regions from "./regions/regions.js";
import * as setup from "./setup/setup.js";
import { followTeachings } from "./teach/awaited.js";
import * as teach from "./teach/teach.js";

const TABS = { now, history, regions, teach, setup };
const TITLES = { now: "Now", history: "History", regions: "Regions", teach: "Teach", setup: "Set-up" };
const MOST_RETRIES = 3;
const refreshing = new Set();
const failures = {}; // by tab: why what it needs could not be fetched
const isReady = () => Boolean(state.known.scene && state.known.status && state.known.pulse && state.heardAt);

function Health() {
  const [look, text] = state.silence ? ["bad", "Not answering"] : !isReady() ? ["", "Loading…"] : verdict();
  return h("a.pill#verdict", { class: look, href: "#now", "aria-live": "polite" }, text);
}

function Header() {
  const tab = (name) =>
    h(
      "a",
      { href: linkTo(name), "data-tab": name, "aria-current": name === state.route.tab ? "page" : null },
      Icon(name),
      TITLES[name],
    );
  return h(
    "header",
    h(
      "div.bar",
      h("h1", h("img", { src: "assets/icon.svg", alt: "" }), "amr2"),
      h("nav", { "aria-label": "Pages" }, Object.keys(TABS).map(tab)),
      Health(),
    ),
  );
}

function Page() {
  const { tab } = state.route;
  const age = isReady() && ` What you see is from ${ago((Date.now() - state.heardAt) / 1000)}.`;
  return [
    Header(),
    h(
      "main",
      { key: tab, id: `page-${tab}`, class: state.silence && "stale" },
      state.silence
        ? h("div#silence", Banner("bad", [state.silence, age]))
        : failures[tab] && Banner("bad", failures[tab], Button("Try again", refresh)),
      isReady() && TABS[tab].view(),
    ),
    Enlarged(),
    Question(),
    Notice(),
  ];
}

function draw() {
  keepingFocus(() => {
    patch(document.getElementById("page"), Page());
    const wanted = state.focus && document.querySelector(state.focus.selector);
    wanted?.focus();
    if (wanted && state.focus.selectsText) wanted.select();
    state.focus = null;
  });
  matchPictureStep();
}

async function refresh() {
  const { tab } = state.route;
  const key = location.hash;
  if (refreshing.has(key) || !isReady()) return;
  refreshing.add(key);
  try {
    await TABS[tab].refresh?.();
    failures[tab] = null;
  } catch (error) {
    failures[tab] = error.message;
  }
  refreshing.delete(key);
  redraw();
}

function follow() {
  const before = state.route.tab;
  readRoute(Object.keys(TABS));
  if (state.route.tab !== before) {
    state.enlarged = null;
    answerQuestion();
    if (!state.notice?.offers.Undo) closeNotice();
    TABS[state.route.tab].open?.();
    scrollTo(0, 0);
  }
  redraw();
  refresh();
}

// A browser never asks again for a picture that failed, as it may have while the daemon was away.
function retryPictures() {
  for (const image of document.images) {
    const { retries = 0 } = image;
    if (image.naturalWidth) image.retries = 0;
    else if (image.complete && image.src && retries < MOST_RETRIES)
      Object.assign(image, { src: image.src, retries: retries + 1 });
  }
}

// A file that misses its target must not take the browser away from the page.
for (const name of ["dragover", "drop"])
  addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
addEventListener("hashchange", follow);
ignoreRepeats();
drawWith(draw);
onEveryEvent(redraw);
follow();
keepLooking((wasSilent) => {
  if (wasSilent) {
    tellBack();
    TABS[state.route.tab].resume?.();
  }
  retryPictures();
  refresh();
  followTeachings().catch((error) => error.reply || console.error(error)); // the next look asks again
});
