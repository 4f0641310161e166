// The picture on which boxes are drawn, moved and resized.
//
// A finger scrolls and zooms the page as anywhere else, unless it is on the selected box or the
// user has asked to draw. A second finger, or the browser taking over, cancels what was begun.
// A box from the configuration file can be selected, to find its name, but not moved.
// The handles lie outside a box, so that even the smallest one can be moved.
import { h } from "../core/dom.js";
import { focusOn, redraw, state } from "../core/state.js";
import { Frame, placed, tagSides } from "../parts/frame.js";
import { Age, whyDead } from "../parts/liveness.js";
import * as changes from "./changes.js";

const SMALLEST = 0.015;
const STEP = 0.01;
const ARROWS = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, -STEP], ArrowDown: [0, STEP] };
const KEYS_REST_MS = 400;
const TAP_PX = 6;
const GRIP_PX = 16; // from a small box's middle; the same as in regions.css
const own = state.regions;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const area = ({ box: [left, top, right, bottom] }) => (right - left) * (bottom - top);

const SHAPES = {
  move([left, top, right, bottom], dx, dy) {
    const [x, y] = [clamp(dx, -left, 1 - right), clamp(dy, -top, 1 - bottom)];
    return [left + x, top + y, right + x, bottom + y];
  },
  start: ([left, top, right, bottom], dx, dy) => [
    clamp(left + dx, 0, Math.max(0, right - SMALLEST)),
    clamp(top + dy, 0, Math.max(0, bottom - SMALLEST)),
    right,
    bottom,
  ],
  end: ([left, top, right, bottom], dx, dy) => [
    left,
    top,
    clamp(right + dx, left + SMALLEST, 1),
    clamp(bottom + dy, top + SMALLEST, 1),
  ],
  draw([x, y], dx, dy) {
    const [toX, toY] = [clamp(x + dx, 0, 1), clamp(y + dy, 0, 1)];
    return [Math.min(x, toX), Math.min(y, toY), Math.max(x, toX), Math.max(y, toY)];
  },
};

// The boxes under a point, the smallest first. A small box reaches at least so many pixels from its middle.
function under(regions, [x, y], frame, reachPx) {
  const holds = (at, from, to, size) => Math.abs(at - (from + to) / 2) <= Math.max((to - from) / 2, reachPx / size);
  return regions
    .filter(({ box }) => holds(x, box[0], box[2], frame.width) && holds(y, box[1], box[3], frame.height))
    .sort((a, b) => area(a) - area(b));
}

function begin(event, source, regions) {
  if (!event.isPrimary) own.gesture = null;
  if (!event.isPrimary || event.button || !source.frame) return;
  finishKeys();
  const frame = event.currentTarget.getBoundingClientRect();
  const point = [(event.clientX - frame.left) / frame.width, (event.clientY - frame.top) / frame.height];
  const isFinger = event.pointerType === "touch";
  const selected = regions.find((each) => each.id === own.selected && !each.from_file);
  const isOnSelected = Boolean(selected) && under([selected], point, frame, GRIP_PX).length > 0;
  const exact = under(regions, point, frame, 0);
  const hits = exact.length || !isFinger ? exact : under(regions, point, frame, GRIP_PX);
  const movable = hits.find((each) => !each.from_file);
  const [x, y] = point.map((share) => clamp(share, 0, 1));
  let grabbed = { shape: isFinger ? null : "draw", from: [x, y, x, y] };
  const grab = (region, shape = "move") => ({ shape, region, from: region.box });
  if (own.isDrawing || event.shiftKey) grabbed.shape = "draw";
  else if (selected && event.target.dataset.handle && !isOnSelected)
    grabbed = grab(selected, event.target.dataset.handle);
  else if (isOnSelected && (isFinger || !movable || area(movable) > area(selected) / 2)) grabbed = grab(selected);
  else if (movable && !isFinger) grabbed = grab(movable);
  own.gesture = { ...grabbed, source: source.id, hits, frame, start: event, box: null };
  if (grabbed.shape) event.currentTarget.setPointerCapture(event.pointerId);
}

function drag(event) {
  const { gesture } = own;
  if (gesture?.start?.pointerId !== event.pointerId) return;
  const [dx, dy] = [event.clientX - gesture.start.clientX, event.clientY - gesture.start.clientY];
  gesture.hasMoved ||= Math.hypot(dx, dy) > TAP_PX;
  if (!gesture.hasMoved || !gesture.shape) return;
  gesture.box = SHAPES[gesture.shape](gesture.from, dx / gesture.frame.width, dy / gesture.frame.height);
  own.selected = gesture.region?.id ?? null;
}

function end(event) {
  const { gesture } = own;
  if (gesture?.start?.pointerId !== event.pointerId) return;
  own.gesture = null;
  const { box, region, hits, source } = gesture;
  if (!gesture.hasMoved) {
    // each further tap goes on to the next box that lies there
    own.selected = hits[(hits.findIndex(({ id }) => id === own.selected) + 1) % hits.length]?.id ?? null;
    if (own.selected && event.pointerType !== "touch") focusOn("#canvas .box.chosen");
  } else if (box && region) {
    changes.move(source, region, box);
    if (event.pointerType !== "touch") focusOn("#canvas .box.chosen");
  } else if (box && Math.min(box[2] - box[0], box[3] - box[1]) >= SMALLEST) {
    added(changes.add(source, box), event.pointerType !== "touch");
  }
}

// A phone's keyboard would cover the picture, so there the name waits for a tap.
export function added(id, asksForName = true) {
  Object.assign(own, { selected: id, isDrawing: false });
  if (asksForName) focusOn("#region-list .chosen input", true);
}

function finishKeys() {
  const { gesture } = own;
  if (!gesture?.timer) return;
  clearTimeout(gesture.timer);
  own.gesture = null;
  changes.move(
    gesture.source,
    changes.regionsOf(gesture.source).find(({ id }) => id === gesture.region.id) ?? gesture.region,
    gesture.box,
  );
  redraw();
}

// A run of arrow keys is one change, and so one step to undo.
function press(event, source, region) {
  if (!ARROWS[event.key] || own.gesture?.region?.id !== region.id) finishKeys();
  if (event.key === "Delete" || event.key === "Backspace") {
    changes.remove(source.id, region);
    focusOn("#add-region");
  }
  if (!ARROWS[event.key]) return;
  event.preventDefault();
  clearTimeout(own.gesture?.timer);
  const box = SHAPES[event.shiftKey ? "end" : "move"](own.gesture?.box ?? region.box, ...ARROWS[event.key]);
  own.gesture = { source: source.id, region, box, timer: setTimeout(finishKeys, KEYS_REST_MS) };
}

function Box(source, region, isNamed) {
  const isChosen = region.id === own.selected;
  const box = (own.gesture?.region?.id === region.id && own.gesture.box) || region.box;
  const name = own.names[changes.keyOf(source.id, region.id)] || region.region;
  const Tag = (isNamed || isChosen) && h("span.tag", { class: isChosen && tagSides(box) }, name);
  if (region.from_file)
    return h("div.box.fixed", { key: region.id, class: isChosen && "chosen", style: placed(box) }, Tag);
  return h(
    "div.box",
    {
      key: region.id,
      class: isChosen && "chosen",
      style: placed(box),
      tabindex: 0,
      role: "group",
      "aria-label": `Box of ${region.region}`,
      onfocus: () => {
        if (!own.gesture?.start) own.selected = region.id;
      },
      onkeydown: (event) => press(event, source, region),
    },
    Tag,
    isChosen &&
      !own.isDrawing &&
      h(
        "span.grip",
        ["start", "end"].map((handle) => h("span.handle", { "data-handle": handle })),
      ),
  );
}

export function Canvas(source, regions) {
  const { gesture } = own;
  const cancel = () => {
    if (own.gesture?.start) own.gesture = null;
  };
  return h(
    "div.easel",
    Frame(
      source,
      {
        id: "canvas",
        class: [own.isDrawing && "drawing", whyDead(source) && "dead"],
        onpointerdown: (event) => begin(event, source, regions),
        onpointermove: drag,
        onpointerup: end,
        onpointercancel: cancel,
      },
      source.frame && regions.map((region) => Box(source, region, regions.length <= 12)),
      gesture?.box && !gesture.region && h("div.box.chosen", { style: placed(gesture.box) }),
      Age(source),
    ),
  );
}

// The second finger of a pinch may land beside the picture.
addEventListener(
  "pointerdown",
  ({ isPrimary }) => {
    if (!isPrimary && own.gesture?.start) own.gesture = null;
    redraw();
  },
  true,
);
