// The last day of one view as a strip of colours, or of several as their shares over time.
// That of a reading is a line.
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

// Each part has its least, mean and most, or null while the value was unknown.
function drawLine({ line, unit, wraps_at: wrapsAt }) {
  const known = line.filter(Boolean);
  if (!known.length) return null;
  const [least, most] = [Math.min(...known.flat()), Math.max(...known.flat())];
  const y = (value) => (most > least ? 90 - (80 * (value - least)) / (most - least) : 50).toFixed(1);
  const isJump = (from, to) => wrapsAt && Math.abs(from - to) > wrapsAt / 2; // from 9.9 to 0 is a small step
  let [means, ranges] = ["", ""];
  line.forEach((part, x) => {
    if (!part) return;
    const [low, mean, high] = part;
    means += `${line[x - 1] && !isJump(line[x - 1][1], mean) ? "L" : "M"}${x + 0.25} ${y(mean)}h0.5`;
    if (!isJump(low, high)) ranges += `M${x} ${y(low)}h1V${y(high)}h-1z`;
  });
  const amount = (value) => `${Number(value.toPrecision(7))} ${unit ?? ""}`.trim();
  const label = `The last day: from ${amount(least)} to ${amount(most)}`;
  return [
    h(
      "svg",
      { viewBox: `0 0 ${line.length} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": label },
      h("path.range", { d: ranges }),
      h("path.mean", { d: means }),
    ),
    h(
      "div.ends",
      { "aria-hidden": true },
      [...new Set([most, least])].map((value) => h("span", amount(value))),
    ),
  ];
}

export function Timeline(source, views) {
  const day = state.known.timelines;
  const days = views
    .map(({ id }) => day?.views.find((each) => each.source === source.id && each.region === id))
    .filter(Boolean);
  const [lists, isLine] = [days.map(({ runs }) => runs), views.length === 1 && Boolean(days[0]?.line)];
  let picture = null;
  if (lists.length) {
    const own = drawn.get(day) ?? drawn.set(day, new Map()).get(day);
    const key = JSON.stringify([source.id, views.map(({ id }) => id), views[0].states]);
    picture = own.get(key) ?? own.set(key, isLine ? drawLine(days[0]) : draw(day, lists, views[0].states)).get(key);
  }
  const end = 1000 * (day?.until ?? state.known.scene.time);
  return h(
    "div.timeline",
    { class: [views.length > 1 && "tall", isLine && "line"] },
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
