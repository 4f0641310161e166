// Now: each camera with its states, and the daemon's health.
import { ask, button, byId, clock, counted, element, isNews, percent, picture, place, showFrame, tell } from "./common.js";
import * as learning from "./learning.js";
import * as review from "./review.js";

const COLOURS = ["#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00"];
const models = [];
const cameras = new Map();

// By its place in the configuration, so that it stays the same whichever models have had work.
function colourOf({ model }) {
  if (!models.includes(model)) models.push(model);
  return COLOURS[models.indexOf(model) % COLOURS.length];
}

function stateOf(view) {
  const place = view.states.indexOf(view.state);
  const why = view.cause ? ` (${view.cause})` : "";
  return { text: (view.state ?? "no state yet") + why, colour: place < 0 ? "#c9ced4" : COLOURS[place % COLOURS.length] };
}

const CAUSES = {
  covered: "The picture is black. Is the lens covered?",
  blinded: "The picture is white. Does a lamp or the sun blind the lens?",
  blank: "The picture is blank. Is the lens covered, or is there no signal?",
  "turned away": "This is not the scene that was taught. Has the camera been turned?",
  moved: "The camera has moved, so the boxes no longer fit.",
  offline: "The camera does not answer. This picture is an old one.",
  frozen: "The camera is frozen. This picture is an old one.",
};

function trouble({ id, revision, cause, shift }) {
  const action = (text, path, done, className) => button(text, async ({ target }) => {
    target.disabled = true;
    await ask(path, { method: "POST", json: { source: id, revision } }).finally(() => { target.disabled = false; });
    tell(done);
  }, className);
  return [
    CAUSES[cause] && element("span", "bad", CAUSES[cause]),
    shift && action("Move the boxes with it", "follow", "The boxes have been moved.", "primary"),
    (shift || cause === "turned away") && action(shift ? "Leave the boxes as they are" : "This view is right", "accept-view", "amr2 takes this view as the right one."),
  ].filter(Boolean);
}

function camera(source) {
  if (!cameras.has(source.name)) {
    cameras.set(source.name, element("article", "panel", element("h2", "", source.name), element("div", "row trouble"), element("div", "frame"), element("ul", "states")));
  }
  const card = cameras.get(source.name);
  const [, notice, frame, states] = card.children;
  if (isNews(notice, [source.cause, Boolean(source.shift), source.revision])) notice.replaceChildren(...trouble(source));
  showFrame(frame, source);
  if (!isNews(states, source.views)) return card;
  const boxes = source.views.filter((view) => view.region !== null).map((view) => {
    const box = place(element("div", "box", source.views.length <= 8 && element("span", "", view.region)), view.box);
    box.style.setProperty("--box", stateOf(view).colour);
    box.title = `${view.region}: ${stateOf(view).text}`;
    return box;
  });
  frame.replaceChildren(frame.firstChild, ...boxes);
  states.replaceChildren(...source.views.map((view) => {
    const swatch = element("span", "swatch");
    swatch.style.background = stateOf(view).colour;
    return element("li", "", swatch, view.region && `${view.region}:`, element("b", "", stateOf(view).text));
  }));
  return card;
}

function shareRow(share, total) {
  const swatch = element("span", "swatch");
  swatch.style.background = colourOf(share);
  const name = element("span", "", `${share.model} `, element("small", "", share.device));
  return element("li", "", swatch, name, element("b", "", percent(share.images / total)));
}

function partRow(part) {
  const mark = element("span", part.problem ? "bad" : "good", part.problem ? "✗ " : "✓ ");
  return element("li", "", mark, `${part.name} `, element("small", "", part.note || part.detail || part.kind));
}

function resultCard(result) {
  const holder = element("div", "picture");
  const card = element("li", "", holder);
  card.id = `result-${result.id}`;
  if (result.error) {
    card.append(element("p", "bad", result.error));
  } else {
    const image = picture(`thumbnails/${result.id}`);
    image.onerror = () => image.remove();
    image.loading = "eager";
    holder.append(image);
    card.append(
      element("p", "", element("b", "", result.label), ` ${percent(result.confidence)}`),
      element("small", "", result.model),
    );
  }
  const origin = element("small", "", result.source.split("/").pop());
  origin.title = result.source;
  const when = element("small", "", `${clock(result.time)} · ${result.region ?? result.source_name}`);
  if (result.late) when.prepend(element("span", "bad", "late · "));
  card.append(origin, when);
  return card;
}

function periodRow(period) {
  const span = Math.max(1.05 * period.deadline_s, ...period.timeline.map((bar) => bar.end_s));
  const put = (node, start, end) => {
    Object.assign(node.style, { left: `${100 * start / span}%`, width: `${100 * (end - start) / span}%` });
    return node;
  };
  const devices = new Set(["edge", ...period.timeline.map((bar) => bar.device).sort()]);
  const lanes = [...devices].map((device) => {
    const bars = period.timeline.filter((bar) => bar.device === device).map((bar) => {
      const node = put(element("span", bar.ok ? "bar" : "failed"), bar.start_s, bar.end_s);
      if (bar.ok) node.style.background = colourOf(bar);
      node.title = `${bar.model}: ${bar.images} ${bar.ok ? "labelled" : "failed"}`;
      return node;
    });
    const deadline = put(element("span", "deadline"), period.deadline_s, period.deadline_s);
    return element("div", "lane", element("small", "", device), element("div", "work", ...bars, deadline));
  });
  const late = period.late || period.backlog;
  const used = `${period.makespan_s.toFixed(2)} of ${period.deadline_s} s${late ? ", late" : ""}`;
  const summary = element("div", "", `${counted(period.images, "image")} in `, element("span", late ? "bad" : "", used),
    element("br", ""), element("small", "", clock(1000 * period.time)));
  return element("li", "", summary, element("div", "", ...lanes));
}

export async function show(scene, status) {
  scene.models.forEach((model) => colourOf({ model }));
  const cards = scene.sources.map(camera);
  if (isNews(byId("cameras"), scene.sources.map((source) => source.name))) byId("cameras").replaceChildren(...cards);
  const total = status.shares.reduce((sum, share) => sum + share.images, 0);
  byId("on-time").textContent = status.on_time_rate === null ? "–" : percent(status.on_time_rate);
  byId("counted").textContent = `of the last ${counted(status.counted_periods, "period")}`;
  byId("backlog").textContent = status.backlog;
  byId("shares").replaceChildren(...status.shares.map((share) => shareRow(share, total)));
  byId("parts").replaceChildren(...status.parts.map(partRow));
  // A card that is already there stays, so that its picture does not flicker.
  byId("recent").replaceChildren(...status.recent.map((r) => byId(`result-${r.id}`) ?? resultCard(r)));
  byId("periods").replaceChildren(...status.periods.map((period) => periodRow(period)));
  learning.show(status);
  await review.show();
}

