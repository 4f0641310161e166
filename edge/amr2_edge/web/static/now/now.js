// Now: what needs the user, a card for each sensor, the review, and the scheduler's work out of the way.
import { load } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { counted, quoted } from "../core/text.js";
import { Button } from "../parts/controls.js";
import { Attention } from "./attention.js";
import { Learning } from "./learning.js";
import { Review } from "./review.js";
import { Scheduler } from "./scheduler.js";
import { Sensor, sensorsOf } from "./sensor.js";
import { Welcome } from "./welcome.js";

const TIMELINES_EVERY_MS = 60000;
const TIMELINES_AT_MOST_EVERY_MS = 5000;
let timelines = { at: -Infinity, states: "" };

export async function refresh() {
  const states = JSON.stringify(
    state.known.scene.sources.map(({ views }) => views.map((view) => [view.id, view.state])),
  );
  const wait = states === timelines.states ? TIMELINES_EVERY_MS : TIMELINES_AT_MOST_EVERY_MS;
  await Promise.all([load("review"), state.known.status.parts.some(({ problem }) => problem) && load("setup")]);
  if (performance.now() - timelines.at < wait) return;
  await load("timelines");
  timelines = { at: performance.now(), states };
}

// The review itself would push the sensors off a phone's screen.
function ToReview() {
  const count = state.known.review?.length;
  const show = () => {
    document.querySelector("#review button").focus({ preventScroll: true });
    document.getElementById("review").scrollIntoView();
  };
  return count > 0 && Button(`${counted(count, "picture")} to review`, show, { id: "to-review", class: "quiet small" });
}

export function view() {
  const { sources } = state.known.scene;
  const unused = sources.filter((source) => source.is_unused && !source.cause);
  const sensors = sources.filter((source) => !unused.includes(source)).flatMap(sensorsOf);
  return [
    Attention(),
    Welcome(),
    sensors.length > 0 && ToReview(),
    sensors.length > 0 &&
      h("section#sensors", { "aria-label": "Sensors", class: sensors.length === 1 && "single" }, sensors.map(Sensor)),
    Review(),
    Learning(),
    sources.length > 0 && Scheduler(),
    unused.length > 0 &&
      h("small#unused", `Waiting for pictures in ${unused.map(({ name }) => quoted(name)).join(", ")}.`),
  ];
}
