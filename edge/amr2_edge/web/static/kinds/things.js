// The kind of task that finds and counts things, and is taught by a tap on each.
import { h } from "../core/dom.js";
import { counted } from "../core/text.js";
import { Button } from "../parts/controls.js";
import { colourOf, NOTHING, Swatch } from "../parts/frame.js";
import { TapPicture, TapTools } from "../parts/tapping.js";
import * as marking from "../teach/marking.js";

const kindsIn = (classes) => classes.filter((name) => name !== NOTHING).sort();
const countOf = (things, name) => things.filter(({ label }) => label === name).length;

// The chosen chip stays from one picture to the next.
let lastChosen = null;
const chosenIn = (classes) => (kindsIn(classes).includes(lastChosen) ? lastChosen : kindsIn(classes)[0]);

function choose(name) {
  lastChosen = name ?? lastChosen;
}

const editor = {
  verb: "Tap",
  // The page's task may have lost a kind since it was taught.
  begin: (found, classes) => ({
    things: (found?.things ?? [])
      .filter(({ label }) => classes.includes(label))
      .map(({ confidence: _, ...mark }) => mark),
  }),
  Large: (draft, path, classes) =>
    TapPicture(draft, path, classes, chosenIn(classes), (digit) => choose(kindsIn(classes)[digit - 1])),
  hint: (draft) =>
    draft.isProposed
      ? "These are amr2's marks. Tap a wrong one to remove it, and tap what it has missed."
      : "Tap the middle of every one. Tap a mark again to remove it.",
  Controls: (draft, classes) => [
    h(
      "div.chips#kinds",
      { role: "group", "aria-label": "What a tap marks" },
      kindsIn(classes).map((name, place, all) =>
        Button(
          [
            all.length > 1 && place < 9 && h("kbd", place + 1),
            Swatch(colourOf(name, classes)),
            h("bdi", name),
            h("span.count", countOf(draft.said.things, name)),
          ],
          () => choose(name),
          { key: name, "aria-pressed": name === chosenIn(classes), "data-repeats": true },
        ),
      ),
    ),
    TapTools(draft),
  ],
  // The buttons keep their places, so that saving one picture after another cannot call one empty.
  answers: ({ things }) => [
    ["Save", things.length ? { things } : null],
    ["Nothing here", { things: [] }],
  ],
  summary: ({ things }) => (things.length ? counted(things.length, "mark") : "nothing"),
};

export const things = {
  question: "Is it there, and how many?",
  example: "A parcel, a cat, the cars in a street. You tap each one.",
  offer: { code: "tapping", text: "Teach it by tapping" },
  taskHint: "driveway",
  names: { legend: "What to look for", noun: "thing", hints: ["car", "person"], least: 1, reserved: NOTHING },
  firstStep: "Tap the things in about 10 pictures below, and include some with none. Then teach.",
  isReady: (task) => task.examples >= 2 && task.counts.some(Boolean),
  refresh: marking.refresh,
  Examples: (task) => marking.Marking(task, editor),
  editor,
};
