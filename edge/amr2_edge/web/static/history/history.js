// History: stored events, visits and results, by the day on which their pictures were taken.
//
// A list belongs to the filters that it was fetched for, and never shows under others.
import { isBusy } from "../core/actions.js";
import { ask, load } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { choose } from "../core/route.js";
import { redraw, state } from "../core/state.js";
import { Action, Banner, Button, Empty } from "../parts/controls.js";
import { clearFilters, Filters, isFiltered, wanted } from "./filters.js";
import { Card, dayOf } from "./record.js";

const PAGE = 48;
const LOOK_FOR_NEWER_MS = 5000;
const page = ({ kind, query }, limit, before) => ask(`${kind}.json`, { query: { ...query, limit, before } });
const current = () => (state.history.list?.key === JSON.stringify(wanted()) ? state.history.list : null);

// A card's photos are old when they come, so what is new goes by the order of storing.
async function lastStored({ kind, query }) {
  const [last] = await page({ kind, query: { ...query, by: "stored", taken_since: null, taken_until: null } }, 1);
  return last;
}

async function fetchAnew() {
  const list = {
    key: JSON.stringify(wanted()),
    wanted: wanted(),
    records: current()?.records?.length === 0 ? [] : null,
    lookedAt: performance.now(),
  };
  Object.assign(state.history, { list, corrected: {}, said: {} });
  redraw();
  try {
    list.lastStored = await lastStored(list.wanted);
    [list.records] = await Promise.all([page(list.wanted, PAGE), load("filters")]);
    list.hasOlder = list.records.length === PAGE;
  } catch (error) {
    Object.assign(list, { records: null, error: error.message });
  }
  redraw();
}

async function fetchOlder(list) {
  const older = await page(list.wanted, PAGE, list.records[list.records.length - 1].cursor);
  Object.assign(list, { records: [...list.records, ...older], hasOlder: older.length === PAGE });
}

export function open() {
  state.history.list = null;
}

export function resume() {
  if (state.history.list?.error) open();
}

// Pictures must not move while someone is looking at them, so newer ones are only announced.
export async function refresh() {
  const list = current();
  if (!list) return fetchAnew();
  if (!list.records || list.newcomer || performance.now() - list.lookedAt < LOOK_FOR_NEWER_MS) return;
  if (!list.records.length) return fetchAnew();
  list.lookedAt = performance.now();
  const [known, last] = [list.lastStored, await lastStored(list.wanted)];
  if (last?.id === known?.id) return;
  const { kind, query } = list.wanted;
  const since = known && new Date(Date.parse(known.time) + 1).toISOString();
  const hasTimes = query.taken_since || query.taken_until;
  const [found] = hasTimes ? await page({ kind, query: { ...query, since } }, 1) : [last];
  list.lastStored = last;
  list.newcomer = list.records.some(({ id }) => id === found?.id) ? null : found;
}

// What would be far down the list is reached by filters, which can be seen and cleared.
function ShowNew({ newcomer, records, hasOlder }) {
  const takenAt = (record) => new Date(record.taken_at ?? record.time);
  const isFarDown = hasOlder && takenAt(newcomer) < takenAt(records[records.length - 1]);
  const show = () => {
    scrollTo(0, 0);
    const at = takenAt(newcomer);
    const day = new Date(at - at.getTimezoneOffset() * 60000).toISOString().slice(0, 10);
    if (isFarDown) choose({ source: newcomer.source_name, until: day, until_time: null });
    fetchAnew();
  };
  return Button("Show what is new", show, { id: "newer", class: "primary" });
}

function Nothing({ kind }) {
  if (isFiltered())
    return Empty(
      "history",
      "Nothing matches",
      "Nothing that is stored passes these filters.",
      Button("Clear filters", clearFilters),
    );
  if (kind === "results") return Empty("history", "No results yet", "They appear here as pictures are labelled.");
  return Empty(
    "history",
    "No events yet",
    "An event is a change of state, a visit or an alert.",
    Button("Show every result", () => choose({ show: "results" })),
  );
}

function Days(records) {
  const days = [];
  records.forEach((record, place) => {
    const day = dayOf(record);
    if (days[days.length - 1]?.day !== day) days.push({ day, cards: [] });
    days[days.length - 1].cards.push(Card(record, place, records));
  });
  return days.map(({ day, cards }) => h("section", h("h2", day), h("ul.cards", cards)));
}

function Found(list) {
  if (list?.error)
    return Banner(
      "bad",
      [h("b", "The history could not be loaded"), h("p", list.error)],
      Button("Try again", fetchAnew),
    );
  if (!list?.records) return h("p.loading", { role: "status" }, "Loading…");
  if (!list.records.length) return Nothing(list.wanted);
  return [
    list.newcomer && ShowNew(list),
    Days(list.records),
    list.hasOlder && Action(isBusy(list) ? "Loading…" : "Show older", list, () => fetchOlder(list), { id: "older" }),
  ];
}

export const view = () => [Filters(), h("div#found", Found(current()))];
