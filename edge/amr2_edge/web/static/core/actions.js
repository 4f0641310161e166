// Doing something once, and saying what came of it.
import { redraw, state } from "./state.js";

const NOTICE_MS = 12000;
const DOUBLE_TAP_MS = 350;
const SAME_PLACE_PX = 24;
let noticeTimer;

export const isBusy = (key) => state.busy.has(key);

// Does nothing while an action with the same key is under way. A failure goes to `onError`.
export async function act(key, work, onError = (error) => warn(error.message)) {
  if (isBusy(key)) return;
  state.busy.add(key);
  redraw();
  try {
    await work();
  } catch (error) {
    if (!error.reply) console.error(error);
    onError(error);
  } finally {
    state.busy.delete(key);
    redraw();
  }
}

// An error that is the user's to mend, and no fault of the page.
export const refusal = (message) => Object.assign(new Error(message), { reply: {} });

// `offers` are the notice's buttons, as { text: work }.
export function tell(text, offers = {}, isWarning = false) {
  state.notice = { text, offers, isWarning };
  clearTimeout(noticeTimer);
  if (!isWarning) noticeTimer = setTimeout(closeNotice, NOTICE_MS);
  redraw();
}

// A warning stays until it is closed or replaced.
export const warn = (text, offers = {}) => tell(text, offers, true);

export function closeNotice() {
  state.notice = null;
  redraw();
}

export const tellUndone = ({ changed }) =>
  tell(changed === false ? "That was undone already, so nothing has changed." : "Undone.");

// Resolves to the value of the chosen answer, or to undefined. `answers` are { text, value, look }.
export function askUser(title, text, answers) {
  state.question?.resolve();
  return new Promise((resolve) => {
    state.question = { title, text, answers, resolve };
    redraw();
  }).finally(redraw);
}

export function answerQuestion(value) {
  const { question } = state;
  state.question = null;
  question?.resolve(value);
}

// The second half of a double click, a double tap or a held key is no new wish. It must not reach
// its button again, nor whichever button the first half has moved under the pointer. Only a
// button with `data-repeats`, which changes nothing that is stored, may be pressed in quick succession.
export function ignoreRepeats() {
  let isTouch = false;
  let last = { timeStamp: -Infinity };
  const drop = (event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener(
    "pointerdown",
    (event) => {
      isTouch = event.pointerType === "touch";
    },
    true,
  );
  addEventListener(
    "click",
    (event) => {
      const isNear = Math.hypot(event.clientX - last.clientX, event.clientY - last.clientY) < SAME_PLACE_PX;
      const isRepeat =
        event.detail > 1 || (isTouch && event.detail > 0 && isNear && event.timeStamp - last.timeStamp < DOUBLE_TAP_MS);
      if (!isRepeat) last = event;
      else if (last.target?.closest("[data-repeats]")?.contains(event.target)) return;
      else if (event.target.closest("button, a, summary, dialog") && !event.target.closest("input, textarea"))
        drop(event);
    },
    true,
  );
  addEventListener(
    "keydown",
    (event) => {
      if (event.repeat && (event.key === "Enter" || event.key === "Delete") && !event.target.matches("input, textarea"))
        drop(event);
    },
    true,
  );
}
