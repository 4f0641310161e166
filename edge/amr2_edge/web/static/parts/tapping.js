// A picture on which marks are set and removed, by finger, mouse or keyboard. It zooms and scrolls.
//
// It works on a draft: `said.things` are the marks, and `earlier` is what they were before each tap.
import { address } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { IconButton } from "./controls.js";
import { Marks, noteShape } from "./marks.js";

const MOST_ZOOM = 8;
const ZOOM_STEP = Math.SQRT2;
const REACH_PX = 14;
const KEY_STEP_PX = 10;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const within = (value, least, most) => Math.min(most, Math.max(least, value));
const surface = () => document.getElementById("tap");
const zoomOf = (draft) => draft.zoom ?? 1;

function toggle(draft, label, x, y) {
  if (draft.isLoading) return;
  const { width, height } = surface().getBoundingClientRect();
  const { things } = draft.said;
  const apart = (mark) => Math.hypot((mark.x - x) * width, (mark.y - y) * height);
  const [hit] = things.filter((mark) => apart(mark) <= REACH_PX).sort((a, b) => apart(a) - apart(b));
  draft.earlier.push(draft.said);
  draft.said = { things: hit ? things.filter((mark) => mark !== hit) : [...things, { label, x, y }] };
  draft.news = `${hit ? `Removed ${hit.label}` : `Marked ${label}`}; ${draft.said.things.length} in all.`;
}

function takeBack(draft) {
  draft.said = draft.earlier.pop() ?? draft.said;
}

// What is at this place of the screen stays there. By default that is the middle of the window.
function zoomTo(draft, zoom, place) {
  const [node, scroller] = [surface(), surface().parentNode];
  const [before, room] = [node.getBoundingClientRect(), scroller.getBoundingClientRect()];
  const [x, y] = place ?? [room.left + room.width / 2, room.top + room.height / 2];
  draft.zoom = zoom < 1.01 ? 1 : Math.min(zoom, MOST_ZOOM);
  node.style.setProperty("--zoom", draft.zoom);
  const after = node.getBoundingClientRect();
  scroller.scrollLeft += after.left + ((x - before.left) / before.width) * after.width - x;
  scroller.scrollTop += after.top + ((y - before.top) / before.height) * after.height - y;
}

function pinch(draft, event) {
  if (event.touches.length !== 2) return;
  if (event.cancelable) event.preventDefault();
  const [a, b] = event.touches;
  const span = Math.max(1, Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY));
  if (event.type === "touchstart") draft.spanAtOne = span / zoomOf(draft);
  else zoomTo(draft, span / draft.spanAtOne, [(a.clientX + b.clientX) / 2, (a.clientY + b.clientY) / 2]);
}

function pressKey(draft, event, label, chooseKind) {
  const [{ key }, { width, height }] = [event, surface().getBoundingClientRect()];
  const { x, y } = draft.pointer ?? { x: 0.5, y: 0.5 };
  const { things } = draft.said;
  const step = KEY_STEP_PX * (event.shiftKey ? 5 : 1);
  const isCommand = event.ctrlKey || event.metaKey || event.altKey;
  if (isCommand && key === "z") takeBack(draft);
  else if (isCommand) return;
  else if (ARROWS[key]) {
    const [right, down] = ARROWS[key];
    draft.pointer = { x: within(x + (right * step) / width, 0, 1), y: within(y + (down * step) / height, 0, 1) };
  } else if (key === " " || key === "Enter") {
    if (!event.repeat) toggle(draft, label, x, y);
  } else if (key === "n" && things.length) {
    draft.pointer = things[(things.indexOf(draft.pointer) + 1) % things.length];
    draft.news = `At ${draft.pointer.label}.`;
  } else if ("+=-".includes(key)) zoomTo(draft, zoomOf(draft) * (key === "-" ? 1 / ZOOM_STEP : ZOOM_STEP));
  else if (/^[1-9]$/.test(key)) chooseKind(Number(key));
  else return;
  draft.followsPointer = true;
  event.preventDefault();
  event.stopPropagation();
}

// A tap sets a mark with this `label`. `chooseKind` is given a digit that was typed.
export function TapPicture(draft, path, classes, label, chooseKind) {
  const { x, y } = draft.pointer ?? { x: 0.5, y: 0.5 };
  const onclick = ({ clientX, clientY }) => {
    const { left, top, width, height } = surface().getBoundingClientRect();
    toggle(draft, label, within((clientX - left) / width, 0, 1), within((clientY - top) / height, 0, 1));
  };
  const follow = (node) => {
    if (draft.followsPointer) node.scrollIntoView({ block: "nearest", inline: "nearest" });
    draft.followsPointer = false;
  };
  return h(
    "div.tapping",
    {
      key: path,
      ontouchstart: (event) => pinch(draft, event),
      ontouchmove: (event) => pinch(draft, event),
      onwheel: (event) => {
        if (!event.ctrlKey) return; // which is also how a touchpad reports a pinch
        event.preventDefault();
        zoomTo(draft, zoomOf(draft) * 2 ** within(-event.deltaY / 100, -0.5, 0.5), [event.clientX, event.clientY]);
      },
    },
    h(
      "div#tap",
      {
        role: "application",
        tabindex: 0,
        "aria-label": "The picture to mark",
        "aria-describedby": "tap-keys",
        "aria-busy": Boolean(draft.isLoading),
        style: { "--zoom": String(zoomOf(draft)) },
        onclick,
        onkeydown: (event) => pressKey(draft, event, label, chooseKind),
      },
      h("img", { src: address(path), alt: "", draggable: false, onload: noteShape }),
      Marks(draft.said, classes, 0),
      h("span.pointer", { style: { left: `${100 * x}%`, top: `${100 * y}%` }, after: follow }),
    ),
  );
}

export function TapTools(draft) {
  const Tool = (icon, label, work, isOff) =>
    IconButton(icon, label, work, { "aria-disabled": isOff || null, "data-repeats": true });
  const zoom = zoomOf(draft);
  return [
    h(
      "div.row.tools",
      Tool("minus", "Zoom out", () => zoomTo(draft, zoom / ZOOM_STEP), zoom <= 1),
      Tool("plus", "Zoom in", () => zoomTo(draft, zoom * ZOOM_STEP), zoom >= MOST_ZOOM),
      Tool("undo", "Take back the last tap", () => takeBack(draft), !draft.earlier.length),
      h("span.unseen", { role: "status" }, draft.news),
    ),
    h("small#tap-keys", "The arrow keys move the ring, and Space sets or removes a mark. N goes to the next mark."),
  ];
}
