// What lies over the page: a notice, a question, or an enlarged picture.
import { answerQuestion, closeNotice, isBusy, takeOffer } from "../core/actions.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { Button, IconButton } from "./controls.js";
import { MarkedPicture } from "./marks.js";

const CLEARANCE_PX = 8;

const closing =
  (then) =>
  ({ currentTarget }) => {
    currentTarget.closest("dialog").close(); // which gives the focus back
    then();
  };

// Its keys work only while it has the focus, which is lost when the focused button goes.
function show(dialog) {
  if (!dialog.open) dialog.showModal();
  if (!dialog.contains(document.activeElement)) dialog.querySelector(".corner").focus({ preventScroll: true });
}

function Dialog(id, label, close, props, ...content) {
  const dismiss = closing(close);
  return h(
    "dialog",
    {
      id,
      key: id,
      "aria-label": label,
      ...props,
      after: show,
      oncancel: dismiss,
      onclick: (event) => event.target === event.currentTarget && dismiss(event),
    },
    h("div.sheet", IconButton("close", "Close", dismiss, { class: "corner" }), content),
  );
}

// The next tap often lands where the last one did, and must not find an Undo there.
function keepClear(box) {
  const { notice } = state;
  if (box.notice === notice) return;
  box.notice = notice;
  box.style.transform = "";
  const [own, pressed] = [box.getBoundingClientRect(), !state.enlarged && notice?.pressedAt];
  if (pressed && pressed.bottom > own.top && pressed.top < own.bottom && pressed.height < innerHeight / 8)
    box.style.transform = `translateY(${pressed.top - own.bottom - CLEARANCE_PX}px)`;
}

function NoticeBox() {
  const { notice } = state;
  const Offer = ([text, work]) =>
    Button(text, () => takeOffer(notice, work), { key: text, "aria-disabled": isBusy(notice) || null });
  return h(
    "div#notice",
    {
      role: "status",
      after: keepClear,
      class: [
        notice && "shown",
        notice?.isWarning && "warning",
        Object.keys(notice?.offers ?? {}).length > 1 && "crowded",
      ],
    },
    notice && [
      h("span", notice.text),
      Object.entries(notice.offers).map(Offer),
      IconButton("close", "Close", closeNotice),
    ],
  );
}

// Nothing behind a dialog can be pressed, so an enlarged picture holds the notice itself.
export const Notice = () => !state.enlarged && NoticeBox();

export function Question() {
  const { question } = state;
  return (
    question &&
    Dialog(
      "question",
      question.title,
      () => answerQuestion(),
      {},
      h("h2", question.title),
      h("p", question.text),
      h(
        "div.row.end",
        Button("Cancel", closing(answerQuestion)),
        question.answers.map(({ text, value, look }) =>
          Button(
            text,
            closing(() => answerQuestion(value)),
            { class: look },
          ),
        ),
      ),
    )
  );
}

// `describe(item)` gives { picture, title, details, more }, where details are pairs of a name and a value.
// It may add `found` and `classes` to mark the picture, or a `large` that takes the picture's place.
export function enlarge(items, place, describe) {
  state.enlarged = { items, place, describe };
}

export function Enlarged() {
  const shown = state.enlarged;
  if (!shown) return null;
  const { picture, found, classes, large, title, details = [], more } = shown.describe(shown.items[shown.place]);
  const has = (by) => shown.items[shown.place + by] !== undefined;
  const step = (by) => {
    if (has(by)) shown.place += by;
  };
  const onkeydown = ({ key }) => step({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0);
  return Dialog(
    "enlarged",
    title,
    () => {
      state.enlarged = null;
    },
    { onkeydown, class: large && "marker" },
    h(
      "div.large",
      large ??
        (picture ? MarkedPicture(picture, title, found, classes, 12) : h("p.faint", "No picture was kept of this.")),
    ),
    h(
      "div.stack.about",
      h("h2", title),
      h(
        "dl",
        details.filter(([, value]) => value).map(([name, value]) => [h("dt", name), h("dd", value)]),
      ),
      more,
      shown.items.length > 1 &&
        h(
          "div.row.steps",
          IconButton("previous", "Previous", () => step(-1), { "aria-disabled": !has(-1), "data-repeats": true }),
          h("small", `${shown.place + 1} of ${shown.items.length}`),
          IconButton("next", "Next", () => step(1), { "aria-disabled": !has(1), "data-repeats": true }),
        ),
    ),
    NoticeBox(),
  );
}
