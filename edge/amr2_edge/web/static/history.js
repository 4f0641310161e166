// History: stored results and events, and correcting a label.
import { address, ask, button, byId, element, fill, percent, picture, tell, telling } from "./common.js";

const PAGE = 48;
const form = byId("filters");
let scene, cursor, latestRequest;

// This browser's time zone by its name, and by its offset for a daemon that does not know the name.
function zone() {
  const minutes = -new Date().getTimezoneOffset();
  const offset = new Date(Math.abs(minutes) * 60000).toISOString().slice(11, 16);
  return `${Intl.DateTimeFormat().resolvedOptions().timeZone},${minutes < 0 ? "-" : "+"}${offset}`;
}

function query() {
  const { kind, since, since_time, until, until_time, min_confidence: least, max_confidence: most, ...names } = Object.fromEntries(new FormData(form));
  const moment = (date, time) => (date && time ? `${date}T${time}` : date);
  const share = (text) => text && text / 100;
  const taken = { by: "taken", zone: zone(), taken_since: moment(since, since_time), taken_until: moment(until, until_time) };
  return [kind, { ...names, ...taken, min_confidence: share(least), max_confidence: share(most) }];
}

// A camera's clock is shown as it read, even in the hour that summer time skips.
function shownTime({ taken, taken_at: takenAt, time }) {
  const isClock = takenAt && taken?.length === 19 && taken >= "1900" && taken < "2200";
  return isClock ? new Date(`${taken}Z`).toLocaleString(undefined, { timeZone: "UTC" }) : new Date(takenAt ?? time).toLocaleString();
}

function enlarge(record, caption) {
  const dialog = byId("enlarged");
  dialog.querySelector("img").src = address(record.picture);
  dialog.querySelector("p").textContent = `${caption} · ${record.source}`;
  dialog.showModal();
}

// A button for each class: one click makes the picture an example of it.
function corrections(record) {
  const [sourceId, regionId] = record.view ?? [];
  const views = scene.sources.find(({ id }) => id === sourceId)?.views;
  const classes = views?.find(({ id }) => id === regionId)?.classes ?? [];
  const row = element("div", "row corrections");
  const mark = (label) => [...row.children].forEach((each) => { each.ariaPressed = String(each.textContent === label); });
  let marked = record.corrected;
  row.append(...classes.map((label) => button(label, async () => {
    const json = { picture: record.result_id ?? record.id, label };
    const { task, action } = await ask("corrections", { method: "POST", json });
    const earlier = marked;
    mark(marked = label);
    tell(`Kept as an example of “${label}”.`, button("Undo", async () => {
      await ask(`tasks/${task}/undo`, { method: "POST", json: { action } });
      mark(marked = earlier);
      tell("Undone.");
    }), button("Teach now", async () => {
      await ask(`tasks/${task}/teach`, { method: "POST", json: {} });
      tell("Teaching. The report will be under Teach.");
    }));
  })));
  mark(marked);
  return classes.length ? [element("small", "", "It really is:"), row] : [];
}

function happening({ alert, visit, from, to }) {
  if (alert) return `Alert “${alert}” ${to}`;
  return visit ? `Visit: ${to}` : `${from ?? "start"} → ${to}`;
}

function card(record) {
  const isEvent = "to" in record;
  const caption = record.error ?? (isEvent ? `${happening(record)}${record.cause ? ` (${record.cause})` : ""}` : record.label);
  let holder = element("div", "picture", element("small", "", record.reused ? "unchanged" : "no picture kept"));
  if (record.picture) {
    holder = button(picture(record.picture, `Enlarge: ${caption}`), () => enlarge(record, caption), "picture");
  }
  const marks = ["unfamiliar", "late"].filter((mark) => record[mark]).join(", ");
  const sureness = record.confidence === null ? "" : ` ${percent(record.confidence)}`;
  return element("li", "", holder,
    element("p", record.error ? "bad" : "", element("b", "", caption), sureness, marks && element("span", "bad", ` ${marks}`)),
    element("small", "", [record.source_name, record.region, record.visit_label && `visit: ${record.visit_label}`].filter(Boolean).join(" · ")),
    element("small", "", shownTime(record)),
    ...(record.picture ? corrections(record) : record.corrected ? [element("small", "", `It really is: ${record.corrected}`)] : []));
}

async function load(before) {
  for (const name of ["since", "until"]) form.elements[`${name}_time`].disabled = !form.elements[name].value;
  const [kind, filters] = query();
  byId("csv").href = address(`${kind}.csv`, { ...filters, for: "spreadsheet" });
  const request = latestRequest = ask(`${kind}.json`, { query: { ...filters, limit: PAGE, before } });
  const records = await request;
  if (request !== latestRequest) return;
  byId("found")[before ? "append" : "replaceChildren"](...records.map(card));
  cursor = records.at(-1)?.cursor;
  byId("older").hidden = records.length < PAGE;
}

export async function show(newScene, _status, isOpening) {
  scene = newScene;
  if (!isOpening) return; // pictures must not move while someone is correcting them
  const known = await ask("filters.json");
  for (const [field, values] of [["source", known.source_name], ["region", known.region], ["label", known.label]]) {
    fill(form.elements[field], [["", "Any"], ...values.map((value) => [value, value])]);
  }
  await load();
}

form.onchange = telling(() => load());
form.onsubmit = telling((event) => {
  event.preventDefault();
  return show(scene, null, true);
});
byId("older").onclick = telling(() => load(cursor));
