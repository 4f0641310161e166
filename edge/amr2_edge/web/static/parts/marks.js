// What was found, laid over a picture: a dot for each of `things`, or else a box for `where`.
// Nothing is drawn into the picture itself, since it may become an example.
import { address } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { colourOf, placed } from "./frame.js";

const MOST_NAMED = 12;

// An answer's places are shares of the frame. These are shares of its own picture, which shows `box`.
export function inPicture({ where, things, box, value }) {
  const [left, top, right, bottom] = box ?? [0, 0, 1, 1];
  const share = (place, from, to) => Math.min(1, Math.max(0, (place - from) / (to - from)));
  const [across, down] = [(x) => share(x, left, right), (y) => share(y, top, bottom)];
  return {
    where: where?.map((side, place) => (place % 2 ? down(side) : across(side))),
    things: things?.map(({ label, x, y }) => ({ label, x: across(x), y: down(y) })),
    value,
  };
}

export const countsText = (counts) =>
  Object.entries(counts ?? {})
    .filter(([, count]) => count)
    .map(([name, count]) => `${count} ${name}`)
    .join(", ");

// They fill an element that has the picture's shape. In a crowd, only a kind's first dot is named.
// With `mostNamed` null, none is.
export function Marks({ where, things }, classes, mostNamed = MOST_NAMED) {
  const Dot = ({ label, x, y }, place) =>
    h(
      "span.dot",
      { title: label, style: { left: `${100 * x}%`, top: `${100 * y}%`, "--box": colourOf(label, classes) } },
      mostNamed !== null &&
        (things.length <= mostNamed || things.findIndex((each) => each.label === label) === place) &&
        h("span.tag", { class: x > 0.55 && "right" }, label),
    );
  return [where && !things && h("span.found", { style: placed(where) }), things?.map(Dot)];
}

export function noteShape({ target }) {
  target.parentNode.style.setProperty("--ratio", target.naturalWidth / target.naturalHeight);
  target.parentNode.dataset.loaded = "";
}

// `found` has places as shares of this picture.
export const MarkedPicture = (path, alt, found, classes = [], mostNamed = 0) =>
  h(
    "span.marked",
    { key: path },
    h("img", { loading: "lazy", src: address(path), alt, draggable: false, onload: noteShape }),
    found && h("span.marks", Marks(found, classes, mostNamed)),
  );
