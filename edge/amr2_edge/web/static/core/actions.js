// Doing something once, and saying what came of it.
import { redraw, state } from "./state.js";

const NOTICE_MS = 12000;
const DOUBLE_TAP_MS = 350;
const SAME_PLACE_PX = 24;
const BACK = "amr2 was out of reach, and answers again. Look whether that was done, and if not, try again.";
let noticeTimer;
const cutOff = new Map(); // by an action's key: how it has said that the daemon does not answer

// The button that was last pressed, as it lay on the screen. A notice keeps clear of it.
let pressedAt = null;

export const isBusy = (key) => state.busy.has(key);

// Does nothing while an action with the same key is under way. A failure goes to `onError`.
export async function act(key, work, onError = warnOf) {
  if (isBusy(key)) return;
  if (key !== state.notice) closeWarning();
  cutOff.delete(key);
  state.busy.add(key);
  redraw();
  try {
    await work();
  } catch (error) {
    if (!error.reply) console.error(error);
    if (error.isAway && onError !== warnOf) cutOff.set(key, onError);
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
  state.notice = { text, offers, isWarning, pressedAt };
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(expire, NOTICE_MS);
  redraw();
}

function expire() {
  if (state.notice?.isAway && !state.silence) tellBack();
  else if (!state.notice?.isWarning) closeNotice();
}

// A warning stays until it is closed, or the user does something else.
export const warn = (text, offers = {}) => tell(text, offers, true);

export function warnOf(error, offers = {}) {
  warn(error.message, offers);
  state.notice.isAway = error.isAway;
}

export function closeWarning() {
  if (state.notice?.isWarning) closeNotice();
}

// Nothing may go on saying that the daemon does not answer, nor hide that an action was lost.
export function tellBack() {
  for (const onError of cutOff.values()) onError(refusal(BACK));
  cutOff.clear();
  if (state.notice?.isAway) tell(BACK, state.notice.offers);
}

// A notice's offer is used up when it has been carried out, but not by an outage.
export async function takeOffer(notice, work) {
  await act(notice, async () => {
    try {
      await work();
      if (state.notice === notice) closeNotice();
    } catch (error) {
      if (!error.reply) throw error;
      warnOf(error, error.isAway ? notice.offers : {});
    }
  });
}

export function closeNotice() {
  state.notice = null;
  redraw();
}

// A step `is_outranked` if it has been undone or done again, but later steps decide the matter.
export function tellUndone({ changed, is_outranked: isOutranked }, done = "Undone") {
  if (isOutranked) tell(`${done}. The task stays as it is, because other steps have replaced that one.`);
  else tell(changed === false ? `That was ${done.toLowerCase()} already, so nothing has changed.` : `${done}.`);
}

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
      if (!isRepeat) {
        last = event;
        pressedAt = event.target.closest("main button")?.getBoundingClientRect();
      } else if (last.target?.closest("[data-repeats]")?.contains(event.target)) return;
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
