// The last day of one view as a strip of colours, or of several as their shares over time.
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { clock, duration } from "../core/text.js";
import { colourOf, UNKNOWN } from "../parts/frame.js";

const HEIGHT = 100;
const LEAST_WIDTH = 0.4; // of a part, so that a door that was open for seconds still shows
const drawn = new WeakMap(); // by the daemon's answer, which is much older than most redraws

// The daemon gives each view as runs of parts that are alike, each with its states' shares.
const partsOf = (runs) => runs.flatMap(([count, shares]) => Array(count).fill(shares));

function meanOf(lists) {
  return lists[0].map((_, place) => {
    const mean = new Map();
    for (const list of lists) {
      for (const [name, share] of list[place]) mean.set(name, (mean.get(name) ?? 0) + share / lists.length);
    }
    return mean;
  });
}

function strip(parts, add) {
  let last = UNKNOWN;
  parts.forEach((shares, place) => {
    const next = parts[place + 1] ?? new Map();
    const rank = (name) => (name === last ? 0 : next.has(name) ? 2 : 1);
    const names = [...shares.keys()].sort((a, b) => rank(a) - rank(b));
    const widths = names.map((name) => Math.max(shares.get(name), name === UNKNOWN ? 0 : LEAST_WIDTH));
    const total = widths.reduce((sum, width) => sum + width, 0);
    let x = place;
    names.forEach((name, each) => {
      add(name, x, 0, widths[each] / total, HEIGHT);
      [x, last] = [x + widths[each] / total, name];
    });
  });
}

function stack(parts, add, names) {
  parts.forEach((shares, place) => {
    let y = HEIGHT;
    for (const name of [...names].reverse()) {
      const height = HEIGHT * (shares.get(name) ?? 0);
      y -= height;
      if (height) add(name, place, y, 1, height);
    }
  });
}

function draw(day, lists, states) {
  const parts = meanOf(lists.map(partsOf));
  const names = [...new Set([...states, ...parts.flatMap((shares) => [...shares.keys()])])].filter(
    (name) => name !== UNKNOWN,
  );
  const paths = new Map(names.map((name) => [name, ""]));
  const add = (name, x, y, width, height) => {
    const box = `M${x.toFixed(2)} ${y.toFixed(1)}h${width.toFixed(2)}v${height.toFixed(1)}h-${width.toFixed(2)}z`;
    if (paths.has(name)) paths.set(name, paths.get(name) + box);
  };
  (lists.length > 1 ? stack : strip)(parts, add, names);
  const seconds = (name) => Math.round(day.part_s * parts.reduce((sum, shares) => sum + (shares.get(name) ?? 0), 0));
  const summary = (name) => `${name} for ${duration(seconds(name))}${lists.length > 1 ? " on average" : ""}`;
  return h(
    "svg",
    {
      viewBox: `0 0 ${parts.length} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `The last day: ${names.filter(seconds).map(summary).join(", ") || "nothing is known"}`,
    },
    names.map((name) =>
      h("path", { key: name, d: paths.get(name), fill: colourOf(name, states) }, h("title", summary(name))),
    ),
  );
}

export function Timeline(source, views) {
  const day = state.known.timelines;
  const lists = views
    .map(({ id }) => day?.views.find((each) => each.source === source.id && each.region === id)?.runs)
    .filter(Boolean);
  let picture = null;
  if (lists.length) {
    const own = drawn.get(day) ?? drawn.set(day, new Map()).get(day);
    const key = JSON.stringify([source.id, views.map(({ id }) => id), views[0].states]);
    picture = own.get(key) ?? own.set(key, draw(day, lists, views[0].states)).get(key);
  }
  const end = 1000 * (day?.until ?? state.known.scene.time);
  return h(
    "div.timeline",
    { class: views.length > 1 && "tall" },
    h("div.track", picture),
    h(
      "div.ticks",
      { "aria-hidden": true },
      h("span", "24 h ago"),
      h("span", clock(end - 12 * 3600e3)),
      h("span", "now"),
    ),
  );
}
