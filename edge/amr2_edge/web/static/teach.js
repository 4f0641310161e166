// Teach: making a task, teaching it, its report, and undoing.
import { address, ask, button, byId, clock, counted, element, fill, isNews, percent, picture, telling } from "./common.js";
import * as labelling from "./labelling.js";
import { wordsPanel } from "./words.js";

const form = byId("setup");
const words = wordsPanel(byId("words"), async (hasLabelled) => {
  await update();
  if (hasLabelled) await labelling.load();
});
let scene, task, edited, isStarting = false;

// A class that the task has already gets a field of its own, so that a new name keeps its examples.
function classField(name, id) {
  const input = Object.assign(element("input", ""), { value: name, maxLength: 100, ariaLabel: `Name of the answer ${name}`, classId: id, required: true });
  const row = element("li", "row", input, button("Remove", () => row.remove()));
  return row;
}

function choicesIn({ id, name, views, has_task: hasTask }, existing) {
  const taken = (view) => (view.task && view.task !== existing?.name ? ` (now ${view.task})` : "");
  const regions = views.filter((view) => view.id !== null).map((view) => [[id, view.id], `${name}: ${view.region}${taken(view)}`, !view.task]);
  if (!regions.length) return [[[id, null], `${name}: the whole frame${taken(views[0])}`, !views[0].task]];
  const isOwn = existing?.views.some((view) => view[0] === id && view[1] === null);
  const isOffered = isOwn || (!hasTask && (regions.length > 1 || existing));
  return isOffered ? [[[id, null], `${name}: each region that has no other task`, true], ...regions] : regions;
}

function openSetup(existing) {
  edited = existing;
  form.elements.name.value = existing?.name ?? "";
  Object.assign(form.elements.classes, { value: "", required: !existing });
  byId("answers-label").textContent = existing ? "More answers, one on each line" : "The possible answers, one on each line";
  byId("answers").replaceChildren(...(existing?.classes ?? []).map((name, place) => classField(name, existing.class_ids[place])));
  const choices = scene.sources.flatMap((source) => choicesIn(source, existing));
  const firstFree = choices.filter(([, , isFree]) => isFree).slice(0, 1).map(([view]) => view);
  const chosen = (existing?.views ?? firstFree).map((view) => JSON.stringify(view));
  byId("views").replaceChildren(...choices.map(([view, text]) => {
    const value = JSON.stringify(view);
    return element("label", "check", Object.assign(element("input", ""), { type: "checkbox", name: "view", value, checked: chosen.includes(value) }), text);
  }));
  form.hidden = false;
  byId("lesson").hidden = true;
}

function reportOf({ models, advice, notes, suspects }) {
  const measured = models.filter(({ accuracy }) => accuracy !== null);
  const rows = measured.map((each) => element("li", "row",
    element("b", "figure", percent(each.accuracy)),
    element("span", "", `likely ${percent(each.low)} to ${percent(each.high)}`, element("br", ""), element("small", "", `${each.model} on ${each.device}`))));
  const lines = [...advice, ...notes].map((line) => {
    const suspect = suspects.find(({ example }) => line.startsWith(`${example} `));
    if (!suspect) return element("li", "", line);
    const image = Number(suspect.example.split(" ")[1]);
    return element("li", "row", picture(`examples/${image}`), line, button(`Move to ${suspect.looks_like}`, async ({ target }) => {
      await ask(`tasks/${task.id}/labels`, { method: "POST", json: { label: suspect.looks_like, examples: [image] } });
      target.disabled = true;
    }));
  });
  return [element("h2", "", measured.length ? "Expected to be right" : "Not measured yet"), element("ul", "estimates", ...rows), element("ul", "advice", ...lines)];
}

// What the newest teaching answers differently for the cameras' recent pictures.
function changesOf({ id, held, changes, classes }) {
  if (!changes.length && !held) return [];
  const card = ({ image, where, before, after }) => element("li", "", element("div", "picture", picture(`examples/${image}`, where)),
    element("p", "", element("b", "", `${before} → ${after ?? "unknown"}`)), element("small", "", where), element("small", "", "It really is:"),
    element("div", "row corrections", ...classes.map((label) => button(label, async ({ target }) => {
      target.disabled = true;
      await ask(`tasks/${id}/labels`, { method: "POST", json: { label, examples: [image] } });
      await update();
    }))));
  const use = button("Use it as it is", async () => {
    await ask(`tasks/${id}/undo`, { method: "POST", json: { action: held, undone: false } });
    await update();
  });
  return [
    element("h2", "", held ? "This teaching would change these answers" : "This teaching has changed these answers"),
    element("ul", "cards", ...changes.map(card)),
    element("p", "row", "If any is wrong, give its right answer and teach again.", held && use),
  ];
}

function actionRow({ id, time, kind, value, undone, images }) {
  const labelled = `${counted(images, "picture")} ${value === null ? "taken out" : `labelled “${value}”`}`;
  const text = { label: labelled, teach: "Taught", describe: "Descriptions changed", setup: "Classes or views changed" }[kind];
  return element("li", "row", element("small", "", clock(1000 * time)), element(undone ? "s" : "span", "", text), button(undone ? "Redo" : "Undo", async () => {
    await ask(`tasks/${task.id}/undo`, { method: "POST", json: { action: id, undone: !undone } });
    await update(true);
  }, "end"));
}

function stateOf() {
  if (task.is_teaching) return task.is_described ? "Teaching… The server looks at each picture, which may take a few minutes." : "Teaching…";
  if (task.error) return task.error;
  if (task.held) return "Not in use yet, because it would change answers that were sure. The earlier teaching stays in use.";
  if (!task.report && task.is_described) return "Confirm some sorted pictures and teach, or teach from the words alone.";
  if (!task.report) return "Label about 10 pictures of each class, then teach.";
  if (!task.is_in_use) return "Not in use. Choose where to look under Edit, or teach it again if another task has taken over.";
  return task.has_news ? "In use. Teach again to take in your changes." : "In use.";
}

async function update(isOpening = false, chosen = null) {
  const tasks = await ask("tasks.json");
  fill(byId("task"), tasks.map(({ id, name }) => [id, name]));
  if (chosen) byId("task").value = chosen;
  byId("task-choice").hidden = byId("new-task").hidden = !tasks.length;
  task = tasks.find(({ id }) => String(id) === byId("task").value);
  if (!task && (form.hidden || isOpening)) openSetup(null);
  if (task && isOpening) form.hidden = true;
  if (!form.hidden) return;
  byId("lesson").hidden = false;
  byId("teach").disabled = task.is_teaching || isStarting;
  Object.assign(byId("teach-state"), { textContent: stateOf(), className: task.error ? "bad" : "" });
  Object.assign(byId("download"), { href: address(`tasks/${task.id}/file`), hidden: !task.report });
  if (isNews(byId("changes"), [task.id, task.held, task.changes, task.classes])) byId("changes").replaceChildren(...changesOf(task));
  if (isNews(byId("report"), task.report)) byId("report").replaceChildren(...(task.report ? reportOf(task.report) : []));
  if (isNews(byId("actions"), task.actions)) byId("actions").replaceChildren(...task.actions.map(actionRow));
  await Promise.all([words.show(task), labelling.show(task, update, isOpening)]);
}

export function show(newScene, _status, isOpening) {
  scene = newScene;
  return update(isOpening);
}

// The task was changed from another page. The answers that were typed here stay in the form.
async function showAsItIs(error) {
  if (error.isOutdated) {
    const typed = form.elements.classes.value;
    openSetup((await ask("tasks.json")).find(({ id }) => id === edited.id));
    form.elements.classes.value = typed;
  }
  throw error;
}

form.onsubmit = telling(async (event) => {
  event.preventDefault();
  const given = new FormData(form);
  const more = given.get("classes").split("\n").map((line) => line.trim()).filter(Boolean);
  const classes = [...byId("answers").querySelectorAll("input")].map(({ classId, value }) => ({ id: classId, name: value }));
  classes.push(...more.map((name) => ({ name })));
  if (classes.length < 2) throw new Error("Name at least two answers, one on each line.");
  // What the form does not offer, such as a source that is switched off for now, stays as it was.
  const offered = [...byId("views").querySelectorAll("input")].map(({ value }) => value);
  const others = (edited?.views ?? []).filter((view) => !offered.includes(JSON.stringify(view)));
  const json = { name: given.get("name"), views: [...given.getAll("view").map((view) => JSON.parse(view)), ...others] };
  const saved = edited
    ? await ask(`tasks/${edited.id}`, { method: "PUT", json: { ...json, classes, revision: edited.revision } }).catch(showAsItIs)
    : await ask("tasks", { method: "POST", json: { ...json, classes: more } });
  await update(true, saved.task);
});
byId("task").onchange = telling(() => update(true));
byId("new-task").onclick = () => openSetup(null);
byId("edit-task").onclick = () => openSetup(task);
byId("teach").onclick = telling(async () => {
  const { id } = task;
  isStarting = byId("teach").disabled = true;
  try {
    await words.save();
    await ask(`tasks/${id}/teach`, { method: "POST", json: {} });
  } finally {
    isStarting = false;
    await update();
  }
});
byId("delete-task").onclick = telling(async () => {
  if (!confirm(`Delete “${task.name}” and all of its examples for good?`)) return;
  await ask(`tasks/${task.id}`, { method: "DELETE", json: { revision: task.revision } });
  await update(true);
});
