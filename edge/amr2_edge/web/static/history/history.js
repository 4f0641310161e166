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

// Pictures must not move while someone is looking at them, so newer ones are only announced.
export async function refresh() {
  const list = current();
  if (!list) return fetchAnew();
  if (!list.records || list.hasNewer || performance.now() - list.lookedAt < LOOK_FOR_NEWER_MS) return;
  if (!list.records.length) return fetchAnew();
  list.lookedAt = performance.now();
  const [newest] = await page(list.wanted, 1);
  list.hasNewer = Boolean(newest) && newest.id !== list.records[0].id;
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
    list.hasNewer &&
      Button(
        "Show newer",
        () => {
          scrollTo(0, 0);
          fetchAnew();
        },
        { id: "newer", class: "primary" },
      ),
    Days(list.records),
    list.hasOlder && Action(isBusy(list) ? "Loading…" : "Show older", list, () => fetchOlder(list), { id: "older" }),
  ];
}

export const view = () => [Filters(), h("div#found", Found(current()))];
