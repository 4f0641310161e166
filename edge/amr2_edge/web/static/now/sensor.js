// A sensor's card. A sensor is what one task says about one source.
import { ask, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { linkTo } from "../core/route.js";
import { state } from "../core/state.js";
import { ago, counted, dotted, duration, moment, sentence } from "../core/text.js";
import { daemonTime } from "../core/watching.js";
import { Action, Button, Icon } from "../parts/controls.js";
import { colourOf, Frame, placed, Swatch, UNKNOWN } from "../parts/frame.js";
import { Marks } from "../parts/marks.js";
import { isStuck } from "./attention.js";
import { Timeline } from "./timeline.js";

const MOST_LISTED = 3;
const DEAD = { offline: "The camera does not answer", frozen: "The camera is frozen", paused: "Paused" };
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
const ARROWS = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 };

export function sensorsOf(source) {
  const tasks = [...new Set(source.views.map(({ task }) => task))];
  return tasks.map((task) => ({
    key: JSON.stringify([source.id, task]),
    source,
    task,
    views: source.views.filter((view) => view.task === task),
  }));
}

const stateOf = (view) => view.state ?? UNKNOWN;
const colourFor = (view) => colourOf(view.value === null ? view.state : view.task, view.states);

function sinceOf(view) {
  if (!view.since || !view.state) return null;
  const lasted = daemonTime() - Date.parse(view.since) / 1000;
  return `since ${moment(view.since)}${lasted >= 60 ? ` · ${duration(Math.round(lasted / 60) * 60)}` : ""}`;
}

const Counts = ({ counts, classes }) =>
  h(
    "ul.totals.counts",
    Object.entries(counts).map(([name, count]) =>
      h("li", { key: name }, Swatch(colourOf(name, classes)), h("b", count), " ", name),
    ),
  );

// Those of the latest answers, which belong to the picture that shows.
const Found = (views) =>
  h(
    "span.marks",
    views.map(({ found, classes }) => found && Marks(found, classes)),
  );

function Reading(source, view, isNamed, isOld) {
  const isLast = isOld && view.state && view.state !== UNKNOWN;
  return h(
    "div.reading",
    { key: view.id },
    isNamed && h("h3", view.region),
    h(
      "p.state",
      view.value === null && Swatch(colourFor(view)),
      h("b", view.state ?? "No answer yet", view.unit && ` ${view.unit}`),
      h("span.since", isLast && "last known, ", sinceOf(view)),
    ),
    view.counts && Counts(view),
    CAUSES[view.cause] && h("p.faint", CAUSES[view.cause]),
    Timeline(source, [view]),
  );
}

function Totals(views) {
  const names = [...new Set([...views[0].states, ...views.map(stateOf)])];
  const totals = names.map((name) => [name, views.filter((view) => stateOf(view) === name).length]);
  return h(
    "ul.totals",
    totals
      .filter(([, count]) => count || names.length <= 3)
      .map(([name, count]) =>
        h("li", { key: name }, Swatch(colourOf(name, views[0].states)), h("b", count), " ", name),
      ),
  );
}

// One box takes the Tab key, and the arrow keys go on to the others.
function Boxes({ key, views }, pointedAt) {
  const point = (view) => {
    state.now.pointedAt[key] = view.id;
  };
  const onkeydown = (event) => {
    const boxes = event.currentTarget.parentNode.querySelectorAll(".box");
    if (event.key === "Escape") delete state.now.pointedAt[key];
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    boxes[([...boxes].indexOf(event.currentTarget) + ARROWS[event.key] + boxes.length) % boxes.length].focus();
  };
  return views.map((view, place) => {
    const [left, top, right, bottom] = view.box;
    const style = {
      ...placed(view.box),
      "--box": colourFor(view),
      "z-index": Math.round(100 - 99 * Math.sqrt((right - left) * (bottom - top))),
    };
    const isPointedAt = view === pointedAt;
    return Button(
      (isPointedAt || views.length <= MOST_LISTED) &&
        h(
          "span.tag",
          { class: [left > 0.6 && "right", top > 0.12 && "above"] },
          view.region,
          isPointedAt && `: ${stateOf(view)}`,
        ),
      () => point(view),
      {
        key: view.id,
        class: ["box", isPointedAt && "chosen"],
        style,
        title: `${view.region}: ${stateOf(view)}`,
        "aria-label": `${view.region}: ${stateOf(view)}`,
        tabindex: isPointedAt || (!pointedAt && !place) ? 0 : -1,
        onfocus: () => point(view),
        onkeydown,
      },
    );
  });
}

function Controls({ id, name, cause, only_when_asked }) {
  const command = (text, path) =>
    Action(
      text,
      `${path} ${id}`,
      () => ask(path, { method: "POST", query: { source: name } }).finally(() => reload("scene", "status")),
      { class: "quiet small" },
    );
  if (cause === "paused") return command("Resume", "resume");
  return [only_when_asked && command("Look now", "ask"), command("Pause", "pause")];
}

export function Sensor(sensor) {
  const { key, source, task, views } = sensor;
  const dead = state.silence ? "amr2 does not answer" : isStuck() ? "amr2 is stuck" : DEAD[source.cause];
  const age = source.frame_time && ago(daemonTime() - source.frame_time);
  const hasBoxes = views[0].id !== null;
  const pointedAt = hasBoxes && views.find(({ id }) => id === state.now.pointedAt[key]);
  const where = dotted(task && source.name, views.length > 1 ? counted(views.length, "region") : views[0].region);
  const region = pointedAt ? pointedAt.region : views.length === 1 && views[0].region;
  return h(
    "article.panel.sensor",
    { key, class: dead && "dead" },
    h(
      "div.backdrop",
      Frame(
        source,
        {},
        source.frame && hasBoxes && Boxes(sensor, pointedAt),
        source.frame && !dead && Found(views),
        dead && source.frame && h("p.veil", Icon("warn"), dead),
        age && h("span.age", { class: source.is_live && !dead && "live" }, dead ? `last picture ${age}` : age),
      ),
    ),
    h(
      "div.stack.about",
      h("div", h("h2", task ?? source.name), where && h("p.faint", where)),
      views.length > 1 && views.every(({ value }) => value === null) && Totals(views),
      views.length <= MOST_LISTED
        ? views.map((view) => Reading(source, view, views.length > 1, dead))
        : [
            views.every(({ value }) => value === null) && Timeline(source, views),
            h(
              "div.pointed",
              { "aria-live": "polite" },
              pointedAt
                ? Reading(source, pointedAt, true, dead)
                : h("p.faint", "Tap a box to see its name and its day."),
            ),
          ],
      views[0].checks && h("p.faint.checks", sentence(views[0].checks)),
      !task && h("p.faint", "Nothing is taught here yet, so it picks from the models' own classes."),
      h(
        "div.row.links",
        h("a", { href: linkTo("history", { source: source.name, region }) }, "History"),
        h("a", { href: linkTo("regions", { source: source.id }) }, "Regions"),
        h("a", { href: linkTo("teach", task ? { name: task } : { task: "new", source: source.id }) }, "Teach"),
        Controls(source),
      ),
    ),
  );
}
