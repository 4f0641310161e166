// A sensor's card. A sensor is what one task says about one source.
import { ask, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { linkTo } from "../core/route.js";
import { state } from "../core/state.js";
import { counted, dotted, duration, moment, sentence } from "../core/text.js";
import { daemonTime } from "../core/watching.js";
import { Action, Icon, IconButton } from "../parts/controls.js";
import { Frame, Swatch, UNKNOWN } from "../parts/frame.js";
import { Age, whyDead } from "../parts/liveness.js";
import { countsText, Marks } from "../parts/marks.js";
import { Timeline } from "./timeline.js";
import { Boxes, colourFor, List, MOST_IN_FULL, pointedAtIn, Totals } from "./views.js";

const CAUSES = {
  covered: "The picture is black.",
  blinded: "The picture is white.",
  blank: "The picture is blank.",
  "turned away": "The camera has been turned away.",
  misted: "The lens is misted, or out of focus.",
  hidden: "Something on the lens or near it hides this box.",
  damaged: "The picture is smeared or cut short.",
  moved: "The camera has been bumped.",
  offline: "The camera does not answer.",
  frozen: "The camera is frozen.",
  paused: "It is paused, so amr2 does not look.",
  unfamiliar: "This is like none of the examples.",
  unsure: "amr2 is not sure.",
};

export function sensorsOf(source) {
  const tasks = [...new Set(source.views.map(({ task }) => task))];
  return tasks.map((task) => ({
    key: JSON.stringify([source.id, task]),
    source,
    task,
    views: source.views.filter((view) => view.task === task),
  }));
}

function sinceOf(view) {
  if (!view.since || !view.state) return null;
  const lasted = daemonTime() - Date.parse(view.since) / 1000;
  return `since ${moment(view.since)}${lasted >= 60 ? ` · ${duration(Math.round(lasted / 60) * 60)}` : ""}`;
}

// Those of the latest answers, which belong to the picture that shows.
// Among many boxes, only the chosen one has its names, and the box round what decided its answer.
function Found(views, pointedAt) {
  const marksOf = (view) =>
    views.length <= MOST_IN_FULL || view === pointedAt
      ? Marks(view.found, view.classes)
      : Marks({ things: view.found.things }, view.classes, null);
  return h(
    "span.marks",
    views.map((view) => view.found && marksOf(view)),
  );
}

function State(view, isOld) {
  const isLast = isOld && view.state && view.state !== UNKNOWN;
  return [
    h(
      "p.state",
      view.value === null && Swatch(colourFor(view)),
      h("b", view.state ?? "No answer yet", view.unit && ` ${view.unit}`),
      h("span.since", isLast && "last known, ", sinceOf(view)),
    ),
    countsText(view.counts) && h("p.counts", countsText(view.counts)),
    CAUSES[view.cause] && h("p.faint", CAUSES[view.cause]),
  ];
}

const Reading = (source, view, isOld) =>
  h("div.reading", { key: view.id }, h("h3", view.region), State(view, isOld), Timeline(source, [view]));

// Below the list is the day of the chosen box, or else that of all.
function Day(sensor, isOld) {
  const { key, source, views } = sensor;
  const pointedAt = pointedAtIn(sensor);
  const showAll = () => {
    delete state.now.pointedAt[key];
  };
  return h(
    "div.pointed",
    { "aria-live": "polite" },
    pointedAt
      ? [Reading(source, pointedAt, isOld), IconButton("close", "Choose none", showAll, { class: "corner" })]
      : views.every(({ value }) => value === null) && Timeline(source, views),
  );
}

function Controls({ id, name, cause, only_when_asked }) {
  const command = (text, path) =>
    Action(
      text,
      `${path} ${id}`,
      () => ask(path, { method: "POST", query: { source: name } }).finally(() => reload("scene", "status")),
      { class: "quiet" },
    );
  if (cause === "paused") return command("Resume", "resume");
  return [only_when_asked && command("Look now", "ask"), command("Pause", "pause")];
}

// What it says comes before its picture, so that a phone shows that without scrolling.
export function Sensor(sensor) {
  const { key, source, task, views } = sensor;
  const [dead, pointedAt, isOne] = [whyDead(source), pointedAtIn(sensor), views.length === 1];
  const where = dotted(task && source.name, isOne ? views[0].region : counted(views.length, "region"));
  const region = pointedAt ? pointedAt.region : isOne && views[0].region;
  return h(
    "article.panel.sensor",
    { key, class: dead && "dead" },
    h(
      "div.gist",
      h("div.title", h("h2", task ?? source.name), where && h("p.faint", where)),
      isOne ? h("div.reading", State(views[0], dead)) : Totals(sensor),
    ),
    h(
      "div.backdrop",
      Frame(
        source,
        {},
        source.frame && views[0].id !== null && Boxes(sensor),
        source.frame && !dead && Found(views, pointedAt),
        dead && source.frame && h("p.veil", Icon("warn"), dead),
        Age(source),
      ),
    ),
    h(
      "div.stack.about",
      isOne
        ? Timeline(source, views)
        : views.length <= MOST_IN_FULL
          ? views.map((view) => Reading(source, view, dead))
          : [List(sensor), Day(sensor, dead)],
      views[0].checks && h("p.faint.checks", sentence(views[0].checks)),
      !task && h("p.faint", "Nothing is taught here yet, so it gives the models' own answers."),
      h(
        "div.row.links",
        h("a", { href: linkTo("history", { source: source.name, region }) }, "History"),
        h("a", { href: linkTo("regions", { source: source.id }) }, "Regions"),
        h("a", { href: linkTo("teach", task ? { name: task } : { task: "new", source: source.id }) }, "Teach"),
        h("div.row.end", Controls(source)),
      ),
    ),
  );
}
