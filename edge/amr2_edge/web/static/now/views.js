// A sensor with many boxes: its totals, the boxes on its picture, and their list.
// A total narrows the list to its state. A box and its row are chosen together.
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { clock, counted, moment } from "../core/text.js";
import { Button, Icon } from "../parts/controls.js";
import { colourOf, placed, Swatch, showChosen, tagSides, UNKNOWN } from "../parts/frame.js";
import { countsText } from "../parts/marks.js";

export const MOST_IN_FULL = 3;
const ARROWS = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 };
const { compare } = new Intl.Collator(undefined, { numeric: true }); // so that bay 2 comes before bay 10
const begun = (view) => (view.state && Date.parse(view.since)) || Number.MAX_SAFE_INTEGER;
const ORDERS = {
  name: (a, b) => compare(a.region, b.region),
  since: (a, b) => begun(a) - begun(b) || ORDERS.name(a, b),
};

const stateOf = (view) => view.state ?? UNKNOWN;
const inWords = (view) =>
  countsText(view.counts) || [stateOf(view), view.value !== null && view.unit].filter(Boolean).join(" ");
export const colourFor = (view) => colourOf(view.value === null ? view.state : view.task, view.states);
export const pointedAtIn = ({ key, views }) => views.find(({ id }) => id !== null && id === state.now.pointedAt[key]);

// `only` lapses while no box has that state, or the list would be empty for no reason that shows.
function listOf({ key, views }) {
  const { only, order = "name" } = state.now.lists[key] ?? {};
  return { only: views.some((view) => stateOf(view) === only) ? only : null, order };
}

function changeList(sensor, changes) {
  state.now.lists[sensor.key] = { ...listOf(sensor), ...changes };
}

const passes = (view, only) => !only || stateOf(view) === only;

// Where things are counted, a number beside "car" is one of cars, and not one of regions.
function Sums(views) {
  const known = views.filter(({ counts }) => counts);
  const unknown = views.length - known.length;
  const Sum = (name) =>
    h(
      "li",
      { key: name },
      Swatch(colourOf(name, views[0].classes)),
      h(
        "b",
        known.reduce((sum, { counts }) => sum + (counts[name] ?? 0), 0),
      ),
      " ",
      name,
    );
  return [
    h("ul.totals", Object.keys(known[0].counts).map(Sum)),
    unknown > 0 && h("p.faint", `Nothing is known of ${counted(unknown, "region")}.`),
  ];
}

export function Totals(sensor) {
  const { views } = sensor;
  if (views.some(({ value }) => value !== null)) return null;
  if (views.some(({ counts }) => counts)) return Sums(views);
  const { only } = listOf(sensor);
  const names = [...new Set([...views[0].states, ...views.map(stateOf)])];
  const Total = (name) => {
    const count = views.filter((view) => stateOf(view) === name).length;
    const content = [Swatch(colourOf(name, views[0].states)), h("b", count), " ", name];
    const narrow = () => changeList(sensor, { only: name === only ? null : name });
    return (
      (count > 0 || names.length <= 3) &&
      h(
        "li",
        { key: name },
        views.length > MOST_IN_FULL
          ? Button(content, narrow, { "aria-pressed": name === only, disabled: !count, title: "List only these" })
          : content,
      )
    );
  };
  return h("ul.totals", names.map(Total));
}

// One of `shown` takes the Tab key, and the arrow keys go on to the others.
function Pointer(sensor, shown, view, content, props) {
  const pointedAt = pointedAtIn(sensor);
  const point = () => {
    state.now.pointedAt[sensor.key] = view.id;
  };
  const onkeydown = (event) => {
    const all = [...event.currentTarget.parentNode.querySelectorAll(":scope > button")];
    if (event.key === "Escape") delete state.now.pointedAt[sensor.key];
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    all[(all.indexOf(event.currentTarget) + ARROWS[event.key] + all.length) % all.length].focus();
  };
  return Button(content, point, {
    ...props,
    key: view.id,
    class: [props.class, view === pointedAt && "chosen"].flat(),
    tabindex: view === (shown.includes(pointedAt) ? pointedAt : shown[0]) ? 0 : -1,
    onfocus: point,
    onkeydown,
  });
}

export function Boxes(sensor) {
  const { views } = sensor;
  const [pointedAt, { only }] = [pointedAtIn(sensor), listOf(sensor)];
  return views.map((view) => {
    const [left, top, right, bottom] = view.box;
    const [isPointedAt, title] = [view === pointedAt, `${view.region}: ${inWords(view)}`];
    const Tag =
      (isPointedAt || views.length <= MOST_IN_FULL) &&
      h("span.tag", { class: tagSides(view.box) }, isPointedAt ? title : view.region);
    return Pointer(sensor, views, view, Tag, {
      class: ["box", !isPointedAt && !passes(view, only) && "aside"],
      style: {
        ...placed(view.box),
        "--box": colourFor(view),
        "z-index": Math.round(100 - 99 * Math.sqrt((right - left) * (bottom - top))),
      },
      title,
      "aria-label": title,
    });
  });
}

// The time for today, and else the day alone, which leaves a phone room for the name.
function Since({ state: now, since }) {
  if (!now || !since) return h("small");
  const date = new Date(since);
  const isToday = date.toDateString() === new Date().toDateString();
  const text = isToday ? clock(date) : date.toLocaleDateString([], { day: "numeric", month: "short" });
  return h("time", { datetime: since, title: moment(since) }, text);
}

export function List(sensor) {
  const { only, order } = listOf(sensor);
  const shown = sensor.views.filter((view) => passes(view, only)).sort(ORDERS[order]);
  const Order = (text, value, title) =>
    Button(text, () => changeList(sensor, { order: value }), { "aria-pressed": value === order, title });
  const Row = (view) =>
    Pointer(
      sensor,
      shown,
      view,
      [
        h("span.name", h("bdi.cut", view.region), view.alerts.length > 0 && [Icon("bell"), h("span.unseen", "alert")]),
        h("span.now", view.value === null && Swatch(colourFor(view)), h("bdi.cut", inWords(view))),
        Since(view),
      ],
      {},
    );
  return h(
    "div.views",
    h(
      "div.columns",
      Order("Name", "name", "Sort by name"),
      h("span", "State"),
      Order("Since", "since", "Longest first"),
    ),
    h(
      "div.rows",
      { key: `${order} ${only}`, role: "group", "aria-label": "Regions", after: showChosen },
      shown.map(Row),
    ),
  );
}
