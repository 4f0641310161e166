// The way from an empty daemon to its first sensor.
import { h } from "../core/dom.js";
import { linkTo } from "../core/route.js";
import { state } from "../core/state.js";
import { Icon, Link } from "../parts/controls.js";

const STEPS = [
  ["Add a camera", "Give its address, or pick it from Home Assistant, Frigate or go2rtc."],
  ["Draw a box", "Put it around the door, the bay or the feeder that you care about."],
  ["Teach it", "Name the possible answers, and show it a few pictures of each."],
];

export function Welcome() {
  const { sources } = state.known.scene;
  if (sources.some((source) => source.views.some(({ task }) => task))) return null;
  // A camera that is left out, as one that waits for its password after a restore, is not in the scene.
  if (state.known.status.parts.some((part) => part.kind === "source" && !part.is_in_use && part.problem)) return null;
  // A new installation has a folder too. That is no step towards a sensor.
  const cameras = sources.filter((source) => source.is_live);
  const views = cameras.flatMap((source) => source.views);
  const reached = !cameras.length ? 0 : views.some(({ id }) => id !== null) ? 2 : 1;
  const camera = { source: cameras[0]?.id };
  const next = [linkTo("setup", { add: "sources" }), linkTo("regions", camera), linkTo("teach", camera)][reached];
  return h(
    "section.panel#welcome",
    { class: !sources.some(({ frame }) => frame) && !reached && "greeting" },
    h("h2", reached ? "Your first sensor is nearly ready" : "Welcome to amr2"),
    !reached &&
      h(
        "p.lead",
        "Is the garage door open? Which bay is free? Turn a camera into a sensor that answers your own question.",
      ),
    h(
      "ol",
      STEPS.map(([title, text], place) =>
        h(
          "li",
          { class: place < reached ? "done" : place === reached && "next" },
          h("span.number", place < reached ? Icon("good") : place + 1),
          h("div", h("b", title), h("p.faint", text)),
        ),
      ),
    ),
    h(
      "div.row",
      Link(STEPS[reached][0], next, { class: "primary" }),
      reached === 1 && Link("Use the whole picture", linkTo("teach", camera)),
    ),
  );
}
