// Which tab shows, and with which choices. Both are in the address, so they survive a reload.
import { redraw, state } from "./state.js";

export function linkTo(tab, query = state.lastQuery[tab] ?? {}) {
  const text = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  return `#${tab}${text && "?"}${text}`;
}

export function readRoute(tabs) {
  const [, name, text] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const tab = tabs.includes(name) ? name : tabs[0];
  state.route = { tab, query: Object.fromEntries(new URLSearchParams(text)) };
  state.lastQuery[tab] = state.route.query;
}

// The browser reports a new address a moment later, and the next event must find it in force.
export function go(tab, query) {
  location.hash = linkTo(tab, query);
  dispatchEvent(new Event("hashchange"));
}

// An enlarged picture is a step of its own for the browser, so that Back closes it and no more.
let hasStep = false;
let isSteppingBack = false;

export function matchPictureStep() {
  if (isSteppingBack || hasStep === Boolean(state.enlarged)) return;
  hasStep = !hasStep;
  if (hasStep) history.pushState({ isPicture: true }, "");
  else if (history.state?.isPicture) {
    isSteppingBack = true;
    history.back();
  }
}

addEventListener("popstate", () => {
  if (hasStep) state.enlarged = null;
  [hasStep, isSteppingBack] = [false, false];
  redraw();
});

// Another choice within the tab. It is no step for the browser's Back button.
export function choose(changes) {
  const { tab, query } = state.route;
  location.replace(linkTo(tab, { ...query, ...changes }));
  dispatchEvent(new Event("hashchange"));
}
