// Making a task or changing it: its name, its answers, and where it looks.
import { act, isBusy, refusal } from "../core/actions.js";
import { ask, newId, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { go } from "../core/route.js";
import { focusOn, state } from "../core/state.js";
import { quoted } from "../core/text.js";
import { Banner, Button, Check, Field, Form, Icon, IconButton, Input } from "../parts/controls.js";

const HINTS = ["open", "closed"];
const forms = state.teach.forms;
const blank = () => ({ key: newId(), name: "" });
const classesOf = (task) =>
  task.classes.map((name, place) => ({ key: task.class_ids[place], id: task.class_ids[place], name, was: name }));
const viewsOf = (task) => task.views.map((view) => JSON.stringify(view));

// A source's views for which no task has been made yet.
export function freeViews(sourceId) {
  const claimed = state.known.tasks
    .flatMap(({ views }) => views)
    .filter(([id]) => id === sourceId)
    .map(([, region]) => region);
  const views = state.known.scene.sources.find(({ id }) => id === sourceId)?.views ?? [];
  return claimed.includes(null) ? [] : views.filter(({ id, task }) => !task && !claimed.includes(id));
}

function choicesIn({ id, name, views, has_task: hasTask }, task) {
  const free = freeViews(id);
  const choice = (region, text, isFree) => ({ value: JSON.stringify([id, region]), source: id, text, isFree });
  const taken = (view) => (view.task && view.task !== task?.name ? ` (now ${quoted(view.task)})` : "");
  const regions = views
    .filter((view) => view.id !== null)
    .map((view) => choice(view.id, `${name}: ${view.region}${taken(view)}`, free.includes(view)));
  if (!regions.length) return [choice(null, `${name}: the whole picture${taken(views[0])}`, free.length > 0)];
  const isOwn = task?.views.some((view) => view[0] === id && view[1] === null);
  const isOffered = isOwn || (!hasTask && free.length > 0 && (regions.length > 1 || task));
  return isOffered
    ? [{ ...choice(null, `${name}: every region that has no other task`, true), coversAll: true }, ...regions]
    : regions;
}

export function editTask(task) {
  forms[task.id] = { name: task.name, classes: classesOf(task), views: viewsOf(task), seen: task };
  focusOn("#task-form [name=name]");
}

// Another page has changed the task. What was changed here is laid over it as it is now.
function catchUp(form, now) {
  const { seen } = form;
  const typed = new Map(form.classes.map((each) => [each.id, each]));
  const kept = classesOf(now).filter(({ id }) => typed.has(id) || !seen.class_ids.includes(id));
  const renamed = (each) =>
    typed.has(each.id) && typed.get(each.id).name !== typed.get(each.id).was
      ? { ...each, name: typed.get(each.id).name }
      : each;
  form.classes = [...kept.map(renamed), ...form.classes.filter(({ id }) => !id)];
  if (form.name === seen.name) form.name = now.name;
  if (String(form.views) === String(viewsOf(seen))) form.views = viewsOf(now);
  form.seen = now;
}

async function save(key, form, views) {
  form.error = null;
  const classes = form.classes
    .filter(({ id, name }) => id || name.trim())
    .map(({ id, name }) => ({ id, name: name.trim() }));
  const twice = classes.find(({ name }, place) => classes.findIndex((each) => each.name === name) < place);
  if (!form.name.trim()) throw refusal("Give the task a name, such as “garage door”.");
  if (classes.length < 2 || classes.some(({ name }) => !name))
    throw refusal("Name at least two answers, and leave none of them empty.");
  if (twice) throw refusal(`Two answers are called ${quoted(twice.name)}. Give each its own name.`);
  if (!views.length && !form.seen && state.known.scene.sources.length)
    throw refusal("Tick at least one place where it should look.");
  const json = { name: form.name, views: views.map((view) => JSON.parse(view)) };
  try {
    const saved = await (form.seen
      ? ask(`tasks/${key}`, { method: "PUT", json: { ...json, classes, revision: form.seen.revision } })
      : post("tasks", { ...json, classes: classes.map(({ name }) => name) })
    ).finally(() => reload("tasks", "scene"));
    delete forms[key];
    if (state.route.tab === "teach") go("teach", { task: saved.task });
  } catch (error) {
    const now = error.isOutdated && state.known.tasks.find(({ id }) => id === key);
    if (now) catchUp(form, now);
    throw error;
  }
}

export function TaskForm(task) {
  const key = task?.id ?? "new";
  forms[key] ??= { name: "", classes: [blank(), blank()], views: null };
  const form = forms[key];
  const choices = state.known.scene.sources.flatMap((source) => choicesIn(source, task));
  const free = choices.filter(({ isFree }) => isFree);
  const suggested = free.find(({ source }) => source === state.route.query.source) ?? free[0];
  const views = form.views ?? (suggested ? [suggested.value] : []);
  const covered = choices
    .filter(({ coversAll, value }) => coversAll && views.includes(value))
    .map(({ source }) => source);
  const shown = choices.filter(
    ({ coversAll, source, value, isFree }) =>
      coversAll || views.includes(value) || !(covered.includes(source) && (isFree || task)),
  );
  // The source that is ticked at first comes first, or another's forty boxes could hide it.
  const isFirst = ({ source }) => (task ? task.views.some(([id]) => id === source) : source === suggested?.source);
  shown.sort((a, b) => isFirst(b) - isFirst(a));
  const Answer = (each, place) =>
    h(
      "li",
      { key: each.key },
      Input(
        each.name,
        (name) => {
          each.name = name;
        },
        { maxlength: 100, dir: "auto", placeholder: HINTS[place], "aria-label": `Answer ${place + 1}` },
      ),
      form.classes.length > 2 && IconButton("bin", `Remove answer ${place + 1}`, () => form.classes.splice(place, 1)),
    );
  const another = () => {
    form.classes.push(blank());
    focusOn("#answers li:last-child input");
  };
  const cancel = () => {
    delete forms[key];
    if (!task) go(state.known.tasks.length + state.known["file-tasks"].length ? "teach" : "now", {});
  };
  const submit = () =>
    act(
      `task ${key}`,
      () => save(key, form, views),
      (error) => {
        form.error = error.message;
      },
    );
  return Form(
    { id: "task-form", key, class: "panel stack narrow" },
    submit,
    h("h2", task ? `Change ${quoted(task.name)}` : "What do you want to know?"),
    Field(
      "Name",
      Input(
        form.name,
        (name) => {
          form.name = name;
        },
        { name: "name", maxlength: 100, dir: "auto", placeholder: "garage door" },
      ),
    ),
    h(
      "fieldset",
      h("legend", "The possible answers"),
      h("ul#answers", form.classes.map(Answer)),
      Button([Icon("plus"), "Another answer"], another, { id: "another", class: "quiet" }),
      task && h("small", "A renamed answer keeps its examples."),
    ),
    h(
      "fieldset",
      h("legend", "Where to look"),
      h(
        "div#views",
        shown.map(({ value, text }) =>
          h(
            "div",
            { key: value },
            Check(text, views.includes(value), (isOn) => {
              form.views = isOn ? [...views, value] : views.filter((each) => each !== value);
            }),
          ),
        ),
      ),
    ),
    form.error && Banner("bad", form.error),
    h(
      "div.row",
      h("button.primary", { "aria-disabled": isBusy(`task ${key}`) || null }, task ? "Save" : "Next: examples"),
      Button("Cancel", cancel),
    ),
  );
}
