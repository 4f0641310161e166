// A source's latest picture, and the colours of the states that are drawn on it.
import { address } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { redraw } from "../core/state.js";

// Okabe and Ito's, which stay apart for every kind of colour blindness.
const COLOURS = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00"];
export const UNKNOWN = "unknown";
export const NOTHING = "nothing"; // the answer for a picture without things
export const NO_COLOUR = "#98a2b0";

const NO_PICTURE = {
  offline: "No picture, because the camera does not answer.",
  paused: "No picture, because it is paused.",
};
const MOST_LOADING = 3;
let turns = 0;

export const colourAt = (place) => COLOURS[place % COLOURS.length];

// So "unusual" gets the warmer colour, and "nothing" takes none from the things.
const isLast = (name) => name === NOTHING || name === "unusual";

// Colours go by the order of the names, since a teaching may put its classes in another order.
// A state that is none of the task's classes, such as one of ImageNet's, gets its colour by its name.
export function colourOf(name, states) {
  if (!name || name === UNKNOWN) return NO_COLOUR;
  return colourAt(
    states.includes(name)
      ? states.filter((each) => (isLast(each) === isLast(name) ? each < name : isLast(name))).length
      : [...name].reduce((sum, letter) => sum + letter.codePointAt(0), states.length),
  );
}

export const Swatch = (colour) => h("span.swatch", { style: { background: colour } });

export function placed([left, top, right, bottom]) {
  const share = (value) => `${100 * value}%`;
  return { left: share(left), top: share(top), width: share(right - left), height: share(bottom - top) };
}

// The classes that keep a box's tag clear of the box, and inside the picture.
export const tagSides = ([left, top]) => [left > 0.6 && "right", top > 0.12 && "above"].filter(Boolean).join(" ");

// A list scrolls to its newly chosen row. The page does not, so the picture stays under the finger.
export function showChosen(list) {
  const row = list.querySelector(".chosen");
  const isHidden =
    row && (row.offsetTop < list.scrollTop || row.offsetTop + row.offsetHeight > list.scrollTop + list.clientHeight);
  if (isHidden && row !== list.lastShown) list.scrollTop = row.offsetTop;
  list.lastShown = row;
}

// A newer frame is asked for only once the last has arrived, or on a slow network none ever would.
// The cameras take turns, or they would hold all six of the browser's connections to the daemon.
function follow(image, wanted) {
  if (image.naturalHeight) image.parentNode.style.setProperty("--ratio", image.naturalWidth / image.naturalHeight);
  image.wanted = wanted;
  const all = [...document.querySelectorAll(".frame > img")];
  const waiting = all.filter((each) => each.complete && each.wanted && each.wanted !== each.src);
  const [next] = waiting.sort((a, b) => (a.turn ?? 0) - (b.turn ?? 0));
  if (next && all.filter((each) => !each.complete).length < MOST_LOADING)
    Object.assign(next, { src: next.wanted, turn: ++turns });
}

export function Frame(source, props, ...overlays) {
  const wanted = address("frame.jpg", { source: source.name, v: source.frame });
  const missing = source.is_live ? "Waiting for the camera's first picture…" : "No picture has arrived yet.";
  return h(
    "div.frame",
    { ...props, key: source.id, class: [props.class, !source.frame && "blank"].flat() },
    source.frame
      ? h("img", {
          alt: `The latest picture of ${source.name}`,
          draggable: false,
          after: (image) => follow(image, wanted),
          onload: redraw,
          onerror: redraw,
        })
      : h("p", NO_PICTURE[source.cause] ?? missing),
    overlays,
  );
}
