// All that the page knows. Components only read it; events and answers change it and call `redraw`.
//
// What the user has typed lives here and not in the fields, so nothing that the daemon says, and no
// visit to another tab, can lose it.

export const state = {
  route: { tab: "now", query: {} },
  lastQuery: {}, // by tab, so that a tab opens as it was left

  // The daemon's last answers, by the names in daemon.js.
  known: {},
  heardAt: null,
  silence: null, // why the daemon does not answer

  busy: new Set(), // the actions that are under way
  notice: null,
  enlarged: null,
  question: null,
  focus: null, // a selector, and whether to select the text

  now: { pointedAt: {}, lists: {}, showsAllAlerts: false, showsScheduler: false, reviewOrder: [] },
  history: { list: null, showsMore: false, corrected: {}, said: {} },
  regions: { selected: null, isDrawing: false, gesture: null, pending: [], undo: [], names: {}, refusals: {} },
  teach: {
    forms: {},
    shelves: {},
    words: {},
    limits: {},
    drafts: new Map(),
    uploads: [],
    awaited: new Map(),
    dropTarget: null,
    showsSteps: false,
  },
  setup: { forms: {}, retention: null, showsRemoved: false },
};

let draw = () => {};
let isDue = false;

export function drawWith(callback) {
  draw = callback;
}

export function redraw() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    draw();
  });
}

export function focusOn(selector, selectsText = false) {
  state.focus = { selector, selectsText };
  redraw();
}
