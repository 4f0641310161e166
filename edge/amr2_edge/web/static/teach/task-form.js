// Making a task or changing it: its question, its name, its answers, and where it looks.
import { act, isBusy, refusal } from "../core/actions.js";
import { ask, newId, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { go } from "../core/route.js";
import { focusOn, state } from "../core/state.js";
import { capital, quoted } from "../core/text.js";
import { KINDS, kindOf } from "../kinds/kinds.js";
import { Banner, Button, Check, Field, Form, Icon, IconButton, Input } from "../parts/controls.js";

const forms = state.teach.forms;
const blank = () => ({ key: newId(), name: "" });
const classesOf = (task) =>
  task.classes
    .map((name, place) => ({ key: task.class_ids[place], id: task.class_ids[place], name, was: name }))
    .filter(({ name }) => name !== kindOf(task).names?.reserved);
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
  forms[task.id] = { kind: task.kind, name: task.name, classes: classesOf(task), views: viewsOf(task), seen: task };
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
  const { names, taskHint } = kindOf(form);
  const classes = (names ? form.classes : [])
    .filter(({ id, name }) => id || name.trim())
    .map(({ id, name }) => ({ id, name: name.trim() }));
  const twice = classes.find(({ name }, place) => classes.findIndex((each) => each.name === name) < place);
  if (!form.name.trim()) throw refusal(`Give the task a name, such as ${quoted(taskHint)}.`);
  if (names && (classes.length < names.least || classes.some(({ name }) => !name)))
    throw refusal(
      `Name at least ${names.least > 1 ? `two ${names.noun}s` : `one ${names.noun}`}, and leave none of them empty.`,
    );
  if (classes.some(({ name }) => name.toLowerCase() === names.reserved))
    throw refusal(`amr2 answers ${quoted(names.reserved)} by itself, so leave that out.`);
  if (twice) throw refusal(`Two ${names.noun}s are called ${quoted(twice.name)}. Give each its own name.`);
  if (!views.length && !form.seen && state.known.scene.sources.length)
    throw refusal("Tick at least one place where it should look.");
  const json = { name: form.name, views: views.map((view) => JSON.parse(view)) };
  const { Options, optionsOf = (own) => own } = kindOf(form);
  const options = form.seen ? null : Options && optionsOf(form.options);
  const made = { kind: form.kind, options, pictures_of: form.picturesOf?.id };
  try {
    const saved = await (form.seen
      ? ask(`tasks/${key}`, {
          method: "PUT",
          json: {
            ...json,
            classes: names ? classes : classesOf(form.seen).map(({ id, name }) => ({ id, name })),
            revision: form.seen.revision,
          },
        })
      : post("tasks", { ...json, ...made, classes: classes.map(({ name }) => name) })
    ).finally(() => reload("tasks", "scene"));
    delete forms[key];
    if (state.route.tab === "teach") go("teach", { task: saved.task });
  } catch (error) {
    const now = error.isOutdated && state.known.tasks.find(({ id }) => id === key);
    if (now) catchUp(form, now);
    throw error;
  }
}

// A task that asks another question about the same places, and begins with this one's pictures.
export function askOtherwise(task, kind) {
  const watched = state.known.scene.sources.flatMap((source) =>
    source.views.filter((view) => view.task === task.name).map(({ id }) => JSON.stringify([source.id, id])),
  );
  const names = task.classes.filter((name) => !task.nothing.includes(name));
  forms.new = {
    kind,
    name: `${task.name} 2`,
    classes: names.map((name) => ({ ...blank(), name })),
    options: {},
    views: watched.length ? watched : null,
    picturesOf: task,
  };
  go("teach", { task: "new" });
}

function Questions(form) {
  const choose = (kind) => {
    const typed = form.classes.filter(({ name }) => name.trim());
    const lacking = Math.max(0, (KINDS[kind].names?.least ?? 0) - typed.length);
    Object.assign(form, { kind, error: null, classes: [...typed, ...Array.from({ length: lacking }, blank)] });
    if (!KINDS[kind].editor) form.picturesOf = null;
  };
  return h(
    "div#questions-to-ask",
    { role: "radiogroup", "aria-label": "The question" },
    Object.entries(KINDS).map(([kind, { question, example }]) =>
      h(
        "label.check",
        { class: kind === form.kind && "chosen" },
        h("input", {
          type: "radio",
          name: "kind",
          value: kind,
          checked: kind === form.kind,
          onchange: () => choose(kind),
        }),
        h("span", h("b", question), h("small", example)),
      ),
    ),
  );
}

export function TaskForm(task) {
  const key = task?.id ?? "new";
  forms[key] ??= { kind: "classes", name: "", classes: [blank(), blank()], options: {}, views: null };
  const form = forms[key];
  const { names, taskHint, Options } = kindOf(form);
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
        {
          maxlength: 100,
          dir: "auto",
          placeholder: names.hints[place],
          "aria-label": `${capital(names.noun)} ${place + 1}`,
        },
      ),
      form.classes.length > names.least &&
        IconButton("bin", `Remove ${names.noun} ${place + 1}`, () => form.classes.splice(place, 1)),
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
    !task && Questions(form),
    form.picturesOf &&
      h(
        "p.faint",
        `The pictures of ${quoted(form.picturesOf.name)} come along. That task stays in use until this one is taught.`,
      ),
    Field(
      "Name",
      Input(
        form.name,
        (name) => {
          form.name = name;
        },
        { name: "name", maxlength: 100, dir: "auto", placeholder: taskHint },
      ),
    ),
    names &&
      h(
        "fieldset",
        h("legend", names.legend),
        h("ul#answers", form.classes.map(Answer)),
        Button([Icon("plus"), `Another ${names.noun}`], another, { id: "another", class: "quiet" }),
        task && h("small", `A renamed ${names.noun} keeps its examples.`),
      ),
    !task && Options?.(form.options),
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
