// One event or result: its card, its enlarged view, and correcting its label.
import { tell, tellUndone } from "../core/actions.js";
import { ask, post } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { counted, dotted, fromTo, moment, percent, quoted } from "../core/text.js";
import { kindOf } from "../kinds/kinds.js";
import { Action, Button } from "../parts/controls.js";
import { colourOf, NO_COLOUR, Swatch } from "../parts/frame.js";
import { countsText, inPicture, MarkedPicture } from "../parts/marks.js";
import { enlarge } from "../parts/overlays.js";
import { promiseTeaching } from "../teach/awaited.js";
import { openMarker } from "../teach/marker.js";

const MOST_ON_A_CARD = 3;
const PHOTOS_AT_ONCE = 1000;
const IMPORTED_AFTER_MS = 3600_000;
const resultOf = (record) => record.result_id ?? record.id;
const correctionOf = (record) =>
  resultOf(record) in state.history.corrected ? state.history.corrected[resultOf(record)] : record.corrected;

const saidOf = (record) =>
  resultOf(record) in state.history.said ? state.history.said[resultOf(record)] : record.said;

// A camera's clock is shown as it read, even in the hour that summer time skips.
// `instead` is a moment near the record's own, such as the start of its visit.
function taken({ taken: clock, taken_at: takenAt, time }, form, options = {}, instead = takenAt ?? time) {
  const isClock = takenAt && clock?.length === 19 && clock >= "1900" && clock < "2200";
  if (!isClock) return new Date(instead)[form]([], options);
  const reading = Date.parse(`${clock}Z`) + Date.parse(instead) - Date.parse(takenAt);
  return new Date(reading)[form]([], { ...options, timeZone: "UTC" });
}

// From a visit's first photo to its last, unless they are of the same minute.
function spanOf(record) {
  if (!record.visit_start) return null;
  const [start, end] = [record.visit_start, record.visit_end].map((each) =>
    taken(record, "toLocaleTimeString", { timeStyle: "short" }, each),
  );
  return start === end ? null : `${start} – ${end}`;
}

// Nobody waited for the answer to an old photo, however long it stood in the queue.
const isLate = ({ late, time, taken_at: takenAt = time }) =>
  late && Date.parse(time) - Date.parse(takenAt) < IMPORTED_AFTER_MS;

export const dayOf = (record) => taken(record, "toLocaleDateString", { dateStyle: "full" });

function viewOf(record) {
  const [sourceId, regionId] = record.view ?? [];
  const source = state.known.scene.sources.find(({ id, name }) =>
    sourceId ? id === sourceId : name === record.source_name,
  );
  return source?.views.find(({ id, region }) => (sourceId ? id === regionId : region === (record.region ?? null)));
}

function titleOf(record) {
  if (record.error) return "Could not be read";
  if (record.alert) return `Alert ${quoted(record.alert)} ${record.to}`;
  if (countsText(record.counts) && !record.visit) return countsText(record.counts);
  if (!("to" in record)) return record.label;
  return record.visit ? `Visit: ${record.to}` : record.from ? fromTo(record.from, record.to) : record.to;
}

async function correct(record, label) {
  const [id, earlier] = [resultOf(record), correctionOf(record)];
  const { task, action } = await post("labels", { pictures: [id], label });
  state.history.corrected[id] = label;
  if (!action) return tell(`That is an example of ${quoted(label)} already.`);
  tellKept(`Kept as an example of ${quoted(label)}.`, task, action, () => {
    state.history.corrected[id] = earlier;
  });
}

function correctMarks(record, editor) {
  const [id, earlier] = [resultOf(record), saidOf(record)];
  const save = async (findings) => {
    const { task, action } = await post("marks", { picture: id, findings });
    state.history.said[id] = findings;
    if (!action) return tell("That is an example already.");
    tellKept(`Kept as an example, with ${editor.summary(findings)}.`, task, action, () => {
      state.history.said[id] = earlier;
    });
  };
  const classes = viewOf(record).answers;
  const item = { key: id, path: record.picture, title: titleOf(record), said: earlier, found: inPicture(record) };
  openMarker([{ ...item, editor, classes, save }], 0);
}

function tellKept(text, task, action, afterUndo) {
  tell(text, {
    async Undo() {
      tellUndone(await post(`tasks/${task}/undo`, { action }));
      afterUndo();
    },
    async "Teach now"() {
      await post(`tasks/${task}/teach`);
      promiseTeaching(task, "Teaching has begun.");
    },
  });
}

// A button for each class: one press makes the picture an example of it.
function Corrections(record, most = Infinity) {
  const view = (record.picture && record.view && !record.alert && viewOf(record)) || {};
  const [{ editor }, classes] = [kindOf(view), view.answers ?? []];
  if (editor)
    return h(
      "div.corrections",
      saidOf(record) && h("small", `You saw ${editor.summary(saidOf(record))}.`),
      h(
        "div.answers",
        Button("Correct it", () => correctMarks(record, editor)),
      ),
    );
  if (!classes.length || classes.length > most)
    return correctionOf(record) && h("small", `It really is: ${correctionOf(record)}`);
  return h(
    "div.corrections",
    h("small", "It really is:"),
    h(
      "div.answers",
      classes.map((label) =>
        Action(label, `correct ${resultOf(record)}`, () => correct(record, label), {
          key: label,
          "aria-pressed": label === correctionOf(record),
        }),
      ),
    ),
  );
}

async function showVisit({ visit, source_name: name, region }) {
  const query = { visit, source_name: name, region, by: "taken", limit: PHOTOS_AT_ONCE };
  const photos = [];
  for (let found = null; !found || found.length === PHOTOS_AT_ONCE; ) {
    found = await ask("results.json", { query: { ...query, before: photos[photos.length - 1]?.cursor } });
    photos.push(...found);
  }
  if (photos.length) enlarge(photos.reverse(), 0, describe);
  else tell("The photos of this visit are no longer stored.");
}

function describe(record) {
  const isEvent = "to" in record;
  return {
    picture: record.picture,
    found: inPicture(record),
    classes: viewOf(record)?.classes,
    title: titleOf(record),
    details: [
      ["Taken", taken(record, "toLocaleString")],
      ["Stored", record.taken_at && new Date(record.time).toLocaleString()],
      ["Source", record.source_name],
      ["Region", record.region],
      ["Task", record.task],
      ["Counted", countsText(record.counts)],
      ["Error", record.error],
      ["Cause", record.cause],
      [
        "State",
        record.alert && record.state && `${record.state}${record.since ? `, since ${moment(record.since)}` : ""}`,
      ],
      ["Sure", typeof record.confidence === "number" && percent(record.confidence)],
      [
        "Note",
        [
          record.unfamiliar && "It is like none of the examples.",
          isLate(record) && "It missed its deadline.",
          record.reused && "Nothing had changed.",
        ]
          .filter(Boolean)
          .join(" "),
      ],
      ["Visit", record.visit_label ?? (record.photos && dotted(counted(record.photos, "photo"), spanOf(record)))],
      ["Model", record.model && `${record.model} on ${record.device}`],
      ["Image", record.source],
    ],
    more: [
      Corrections(record),
      isEvent && record.visit && Action("Show the visit's photos", "visit", () => showVisit(record)),
    ],
  };
}

export function Card(record, place, all) {
  const title = titleOf(record);
  const colour = record.alert
    ? record.to === "on"
      ? "var(--bad)"
      : NO_COLOUR
    : colourOf(record.to ?? record.label, viewOf(record)?.states ?? []);
  const marks = [record.cause, record.unfamiliar && "unfamiliar", isLate(record) && "late"].filter(Boolean).join(", ");
  const where = [
    record.source_name,
    record.region,
    record.visit_label && `visit: ${record.visit_label}`,
    record.photos && counted(record.photos, "photo"),
  ];
  return h(
    "li.card",
    { key: record.id, class: !record.picture && "bare" },
    record.picture &&
      Button(
        MarkedPicture(record.picture, `Enlarge: ${title}`, inPicture(record), viewOf(record)?.classes),
        () => enlarge(all, place, describe),
        { class: "picture" },
      ),
    h(
      "div.caption",
      h("p.title", { class: record.error && "bad" }, Swatch(colour), h("b", title)),
      marks && h("small.bad", marks),
      h("small.where", dotted(...where)),
      h(
        "p.when",
        h("time", { datetime: record.taken_at ?? record.time }, spanOf(record) ?? taken(record, "toLocaleTimeString")),
        typeof record.confidence === "number" && !record.alert && h("small", `${percent(record.confidence)} sure`),
      ),
      !record.picture && Button("Details", () => enlarge(all, place, describe), { class: "quiet small" }),
      Corrections(record, MOST_ON_A_CARD),
    ),
  );
}
