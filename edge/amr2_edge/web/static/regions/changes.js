// Changing regions. A change shows at once, and they go to the daemon one by one, in order.
// One that fails takes no other with it, and each that succeeds can be undone.
import { closeWarning, tell, warnOf } from "../core/actions.js";
import { ask, keep, newId, reload } from "../core/daemon.js";
import { redraw, state } from "../core/state.js";
import { quoted } from "../core/text.js";

const MOST_UNDONE = 50;
const UNSAVED = `unsaved names ${location.pathname}`;
const own = state.regions;
const rounded = (box) => box.map((share) => Math.round(1e4 * share) / 1e4);
const storedIn = (scene, sourceId) =>
  scene.sources.find(({ id }) => id === sourceId)?.views.filter(({ id }) => id !== null) ?? [];
// The file's regions begin with their names as ids, so two sources may have the same.
export const keyOf = (source, id) => JSON.stringify([source, id]);
let sending = Promise.resolve();

// As they will be once the daemon has every change.
export function regionsOf(sourceId) {
  const found = new Map(storedIn(state.known.scene, sourceId).map((view) => [view.id, view]));
  for (const { method, id, name, box } of own.pending.filter(({ source }) => source === sourceId)) {
    const before = found.get(id);
    if (method === "DELETE") found.delete(id);
    else if (before || method === "POST")
      found.set(id, { ...before, id, region: name ?? before.region, box: box ?? before.box });
  }
  return [...found.values()];
}

function freeName(source, id) {
  const others = [...storedIn(state.known.scene, source), ...regionsOf(source)].filter((each) => each.id !== id);
  const taken = [...others.flatMap((each) => [each.region, each.name_in_file]), ...Object.values(own.names)];
  let number = 1;
  while (taken.includes(`region ${number}`)) number += 1;
  return `region ${number}`;
}

// A new box is not refused for its made-up name, which a refused renaming or another page may hold.
const needsAnotherName = ({ isNew, source, id, name }) =>
  isNew && storedIn(state.known.scene, source).some((view) => view.id !== id && view.region === name);

async function deliver(change) {
  if (needsAnotherName(change)) change.name = freeName(change.source, change.id);
  const { method, source, id, name, box, revision } = change;
  const before = storedIn(state.known.scene, source).find((view) => view.id === id);
  try {
    const scene = await ask("regions", {
      method,
      json: { source, id, name, box, revision: method === "POST" ? undefined : (revision ?? "") },
    });
    keep("scene", scene);
    const after = storedIn(scene, source).find((view) => view.id === id);
    for (const later of own.pending)
      if (later.source === source && later.id === id && later.revision === revision) later.revision = after?.revision;
    return { before, after };
  } catch (error) {
    if (!error.isAway) await reload("scene");
    if (needsAnotherName(change)) return await deliver(change);
    throw error;
  } finally {
    own.pending = own.pending.filter((each) => each !== change);
    redraw();
  }
}

function send(change) {
  closeWarning();
  own.pending.push(change);
  redraw();
  const sent = sending.then(() => deliver(change));
  sending = sent.catch(() => {});
  return sent;
}

function inverseOf({ method, source, id, name, box }, { before, after }) {
  if (method === "POST") return { method: "DELETE", source, id, revision: after.revision };
  if (method === "DELETE") return { method: "POST", source, id, name: before.region, box: before.box };
  return { method, source, id, revision: after.revision, name: name && before.region, box: box && before.box };
}

// Resolves to the step that undoes it.
async function make(change, text) {
  const outcome = await send(change);
  if (change.method !== "POST" && !outcome.before) return null;
  const step = { text, source: change.source, inverse: inverseOf(change, outcome) };
  own.undo = [...own.undo, step].slice(-MOST_UNDONE);
  return step;
}

const failed = (again) => (error) => warnOf(error, error.isOutdated ? {} : { "Try again": again });

export async function undo(step) {
  if (!own.undo.includes(step)) return tell("That was undone already, so nothing has changed.");
  try {
    await send({ ...step.inverse });
  } catch (error) {
    if (!error.isAway) own.undo = own.undo.filter((each) => each !== step);
    throw error;
  }
  own.undo = own.undo.filter((each) => each !== step);
  tell(`Undone: ${step.text}.`);
}

export function add(source, box, id = newId()) {
  make(
    { method: "POST", source, id, name: freeName(source, id), box: rounded(box), isNew: true },
    "drawing a box",
  ).catch(failed(() => add(source, box, id)));
  return id;
}

export function move(source, { id, region, revision }, box) {
  const again = () => move(source, { id, region, revision }, box);
  make({ method: "PATCH", source, id, revision, box: rounded(box) }, `moving ${quoted(region)}`).catch(failed(again));
}

// A name that is refused stays in its field, with the reason beside it.
export async function rename(source, { id, region, revision }) {
  const key = keyOf(source, id);
  const typed = own.names[key];
  if (typed === undefined || own.refusals[key]) return;
  try {
    if (typed.trim() !== region)
      await make({ method: "PATCH", source, id, revision, name: typed.trim() }, `renaming ${quoted(region)}`);
    if (own.names[key] === typed && !own.pending.some((each) => each.id === id && each.name !== undefined))
      delete own.names[key];
  } catch (error) {
    own.names[key] ??= typed;
    if (own.names[key] === typed) own.refusals[key] = error.message;
  }
  redraw();
}

// A reload takes no field's focus, so it saves no name. The browser's tab keeps those for the next page.
// A browser may refuse all storage, and the page must work there too.
addEventListener("pagehide", () => {
  const unsaved = Object.entries(own.names).map(([key, typed]) => {
    const [source, id] = JSON.parse(key);
    return { source, id, typed, revision: regionsOf(source).find((each) => each.id === id)?.revision };
  });
  try {
    sessionStorage.setItem(UNSAVED, JSON.stringify(unsaved));
  } catch {}
});

export function saveNamesOfLastPage() {
  let unsaved = [];
  try {
    unsaved = JSON.parse(sessionStorage.getItem(UNSAVED)) ?? [];
    sessionStorage.removeItem(UNSAVED);
  } catch {}
  for (const { source, id, typed, revision } of unsaved) {
    const region = regionsOf(source).find((each) => each.id === id);
    if (!region) continue;
    own.names[keyOf(source, id)] ??= typed;
    rename(source, { ...region, revision: revision ?? region.revision });
  }
}

export function remove(source, { id, region, revision }) {
  delete own.names[keyOf(source, id)];
  delete own.refusals[keyOf(source, id)];
  make({ method: "DELETE", source, id, revision }, `deleting ${quoted(region)}`).then(
    (step) => step && tell(`Deleted ${quoted(region)}.`, { Undo: () => undo(step) }),
    warnOf,
  );
}
