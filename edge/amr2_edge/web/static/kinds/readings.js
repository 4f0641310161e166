// The kind of task that reads a number, and is taught by typing the value of some pictures.
import { refusal } from "../core/actions.js";
import { focusOn } from "../core/state.js";
import { Check, Field, Input } from "../parts/controls.js";
import * as marking from "../teach/marking.js";

const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)$/;
const MAY_BE_THOUSANDS = /^[-+]?[1-9]\d{0,2},\d{3}$/;
const SAVE = "#save .primary";

// Null unless it is surely one number. A decimal comma is fine, but 1,234 could be either.
function numberIn(typed) {
  const text = typed.trim().replace("\u2212", "-");
  return NUMBER.test(text) && !MAY_BE_THOUSANDS.test(text) ? Number(text.replace(",", ".")) : null;
}

function problemWith(text) {
  if (MAY_BE_THOUSANDS.test(text.trim())) return "Write thousands without a comma, and decimals with a point.";
  return /\d|\p{L}/u.test(text) && numberIn(text) === null && "Type only the number, such as 2.5.";
}

// Each new picture's field takes the keys, so that one value after another can be typed.
const focused = new WeakSet();

function Controls(draft) {
  if (!draft.isLoading && !focused.has(draft)) {
    focused.add(draft);
    focusOn("#value", true);
  }
  const type = (text) => {
    draft.earlier = [draft.said];
    draft.said = { text };
  };
  const onkeydown = (event) => {
    if (event.key.startsWith("Arrow")) event.stopPropagation(); // or they would turn the page
    if (event.key === "Enter") document.querySelector(SAVE).click();
  };
  const field = Input(draft.said.text, type, { id: "value", maxlength: 20, enterkeyhint: "next", onkeydown });
  return Field("What it reads", field, null, problemWith(draft.said.text));
}

const editor = {
  verb: "Read",
  begin: (found) => ({ text: String(found?.value ?? "") }),
  hint: (draft) =>
    draft.isProposed ? "This is amr2's reading. Type over it if it is wrong." : "Type the value, and press Enter.",
  Controls,
  answers: ({ text }) => [["Save", numberIn(text) === null ? null : { value: numberIn(text) }]],
  summary: ({ value }) => `the value ${value}`,
  question: (found) => (found ? `Does it read ${found.value} ${found.unit ?? ""}`.trim() : "What does it read") + "?",
};

const setter = (options, key) => (value) => {
  options[key] = value;
};

const Options = (options) => [
  Field(
    "Unit",
    Input(options.unit ?? "", setter(options, "unit"), { name: "unit", maxlength: 20, placeholder: "bar" }),
    "Leave it empty if there is none.",
  ),
  Check("The scale goes round, like a clock's", Boolean(options.goesRound), setter(options, "goesRound"), {
    name: "round",
  }),
  options.goesRound &&
    Field(
      "It is back at 0 at",
      Input(options.end ?? "", setter(options, "end"), { name: "end", inputmode: "decimal", placeholder: "10" }),
    ),
];

function optionsOf({ unit = "", goesRound, end = "" }) {
  if (goesRound && !(numberIn(end) > 0)) throw refusal("Type the value at which the scale is back at 0, such as 10.");
  return { unit: unit.trim() || null, wraps_at: goesRound ? numberIn(end) : null };
}

export const readings = {
  question: "What does it read?",
  example: "A dial, a tank's level, a blind. You type the value of some pictures.",
  taskHint: "boiler pressure",
  Options,
  optionsOf,
  firstStep: "Type the value of about 20 pictures below, from all over the scale. Then teach.",
  isReady: (task) => task.examples >= 3,
  refresh: marking.refresh,
  Examples: (task) => marking.Marking(task, editor),
  editor,
};
