// A task's pictures: taking new ones, selecting many, and giving them an answer.
import { act, closeNotice, refusal, tell, tellUndone, warn } from "../core/actions.js";
import { ask, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { redraw, state } from "../core/state.js";
import { counted, moment, quoted, sentence } from "../core/text.js";
import { Action, Banner, Button, Icon, Picture } from "../parts/controls.js";
import { enlarge } from "../parts/overlays.js";
import { dropZone, FileButton } from "./uploads.js";

const AT_ONCE = 120;
const MOST_TAKEN = 240;
const shelves = state.teach.shelves;
export const shelfOf = ({ id }) =>
  (shelves[id] ??= {
    shown: null,
    taken: [],
    earlier: null,
    examples: null,
    labelled: new Set(),
    given: new Map(), // by the step: the new pictures that it labelled, and whether it is undone
    selected: new Set(),
    most: AT_ONCE,
  });
const latest = ({ id }) => state.known.tasks.find((task) => task.id === id);

// The id of the class whose examples show. Null while the new pictures do.
export const shownClass = (task) => (task.class_ids.includes(shelfOf(task).shown) ? shelfOf(task).shown : null);

export function forgetPictures() {
  for (const shelf of Object.values(shelves)) if (!shelf.selected.size) shelf.earlier = null;
}

// The pictures of a labelling are new again, wherever it was undone.
function followSteps({ actions }, shelf) {
  for (const { id, undone } of actions) {
    const step = shelf.given.get(id);
    if (!step || step.undone === undone) continue;
    step.undone = undone;
    for (const picture of step.pictures) shelf.labelled[undone ? "delete" : "add"](picture.id);
  }
}

// New pictures stay as they are until the user asks, unless there are none or a box has moved.
export async function refresh(given, isAsked = false) {
  const [task, shelf] = [latest(given), shelfOf(given)];
  if (!task) return;
  const watched = state.known.scene.sources.filter(({ id }) => task.views.some(([source]) => source === id));
  const boxes = JSON.stringify([task.views, watched.map(({ revision }) => revision)]);
  const steps = JSON.stringify([task.revision, task.counts, task.actions.map(({ id, undone }) => [id, undone])]);
  if (shelf.boxes !== boxes) Object.assign(shelf, { boxes, taken: [], earlier: null, given: new Map() });
  followSteps(task, shelf);
  try {
    if (shownClass(task) !== null && (isAsked || shelf.steps !== steps)) {
      shelf.examples = (await ask(`tasks/${task.id}/examples.json`)).reverse();
      shelf.steps = steps;
    } else if (shownClass(task) === null && (isAsked || !shelf.earlier?.some((id) => !shelf.labelled.has(id)))) {
      shelf.earlier = await ask(`tasks/${task.id}/candidates.json`);
      for (const id of shelf.earlier) shelf.labelled.delete(id);
    }
    shelf.error = null;
  } catch (error) {
    shelf.error = error.message;
  }
  redraw();
}

// Each has an `id`, a `path`, and perhaps `where`. Null while they are not known.
export function picturesOf(task) {
  const shelf = shelfOf(task);
  const name = task.classes[task.class_ids.indexOf(shownClass(task))];
  if (name !== undefined)
    return (
      shelf.examples
        ?.filter(({ label }) => label === name)
        .map(({ image }) => ({ id: image, path: `examples/${image}` })) ?? null
    );
  const back = [...shelf.given.values()].flatMap(({ undone, pictures }) => (undone ? pictures : []));
  const found = [...shelf.taken, ...(shelf.earlier ?? []).map((id) => ({ id, path: `thumbnails/${id}` })), ...back];
  const all = found.filter(({ id }, place) => found.findIndex((each) => each.id === id) === place);
  return shelf.earlier || all.length ? all.filter(({ id }) => !shelf.labelled.has(id)) : null;
}

const selectedIn = (task) => (picturesOf(task) ?? []).filter(({ id }) => shelfOf(task).selected.has(id));

export async function takePictures(task) {
  const shelf = shelfOf(task);
  const { pictures, problems = [] } = await post(`tasks/${task.id}/capture`);
  const fresh = pictures.filter(({ id }) => !shelf.taken.some((each) => each.id === id));
  shelf.taken = [
    ...fresh.map(({ id, picture, where, time }) => ({
      id,
      path: picture,
      where: `${where}, ${moment(1000 * time)}`,
      isTaken: true,
    })),
    ...shelf.taken,
  ].slice(0, MOST_TAKEN);
  if (problems.length) warn(problems.map(sentence).join(" "));
  else if (!fresh.length) tell("The camera has sent no newer picture yet. Try again in a moment.");
  else if (!state.notice?.offers.Undo) closeNotice();
}

// Pictures that were taken on request do not outlast the daemon, and older ones expire.
function dropGone(shelf, error) {
  const gone = new Set(error.reply.gone);
  if (!gone.size) throw error;
  Object.assign(shelf, {
    taken: shelf.taken.filter(({ id }) => !gone.has(id)),
    earlier: shelf.earlier?.filter((id) => !gone.has(id)),
  });
  for (const step of shelf.given.values()) step.pictures = step.pictures.filter(({ id }) => !gone.has(id));
  for (const id of gone) shelf.selected.delete(id);
  const remedy = shelf.selected.size ? "Press the answer again for the others." : "Take new ones.";
  throw refusal(
    `Nothing was labelled, because amr2 no longer has ${counted(gone.size, "selected picture")}. ${remedy}`,
  );
}

async function assign(task, label) {
  const [shelf, pictures, isNew] = [shelfOf(task), selectedIn(task), shownClass(task) === null];
  const ids = pictures.map(({ id }) => id);
  if (!ids.length) return;
  const { action, count } = await post(`tasks/${task.id}/labels`, {
    label,
    [isNew ? "pictures" : "examples"]: ids,
  }).catch((error) => dropGone(shelf, error));
  for (const id of ids) {
    shelf.selected.delete(id);
    if (isNew) shelf.labelled.add(id);
  }
  if (isNew && action) shelf.given.set(action, { pictures, undone: false });
  if (document.activeElement.closest("#labelling")) document.getElementById("pictures").focus({ preventScroll: true });
  const Undo = async () => {
    const reply = await post(`tasks/${task.id}/undo`, { action });
    await reload("tasks");
    await refresh(task);
    tellUndone(reply);
  };
  const done = label === null ? "taken out" : `labelled ${quoted(label)}`;
  const same = ids.length - count;
  if (!action) tell("Nothing has changed, because they had that answer already.");
  else tell(`${counted(count, "picture")} ${done}.${same ? ` ${same} had that answer already.` : ""}`, { Undo });
  await reload("tasks");
  await refresh(task);
}

function Tiles(task, pictures, all) {
  const shelf = shelfOf(task);
  const toggle = (picture, { shiftKey }) => {
    const from = shiftKey ? all.findIndex(({ id }) => id === shelf.last) : -1;
    const [to, isOn] = [all.indexOf(picture), !shelf.selected.has(picture.id)];
    for (const { id } of from < 0 ? [picture] : all.slice(Math.min(from, to), Math.max(from, to) + 1))
      shelf.selected[isOn ? "add" : "delete"](id);
    shelf.last = picture.id;
  };
  return h(
    "ul.tiles",
    pictures.map((picture) =>
      h(
        "li",
        { key: picture.id },
        Button(
          Picture(picture.path, picture.where ?? `Picture ${all.indexOf(picture) + 1}`),
          (event) => toggle(picture, event),
          { "aria-pressed": shelf.selected.has(picture.id), title: picture.where },
        ),
      ),
    ),
  );
}

function Pictures(task, all) {
  const shelf = shelfOf(task);
  if (shelf.error)
    return Banner(
      "bad",
      [h("b", "The pictures could not be loaded"), h("p", shelf.error)],
      Action("Try again", shelf, () => refresh(task, true)),
    );
  if (!all || (!all.length && task.counts[task.class_ids.indexOf(shownClass(task))])) return h("p.loading", "Loading…");
  if (shownClass(task) !== null) {
    return [
      all.length
        ? Tiles(task, all.slice(0, shelf.most), all)
        : h("p.nothing", "No examples yet. Label some new pictures, or drop files here."),
      all.length > shelf.most &&
        Button(
          `Show more (${all.length - shelf.most} left)`,
          () => {
            shelf.most += AT_ONCE;
          },
          { id: "more-examples" },
        ),
    ];
  }
  const groups = [
    ["Taken on request", all.filter(({ isTaken }) => isTaken)],
    ["Seen earlier", all.filter(({ isTaken }) => !isTaken)],
  ].filter(([, own]) => own.length);
  return groups.length
    ? groups.map(([title, own]) =>
        h("div", { key: title }, shelf.taken.length > 0 && h("h3", title), Tiles(task, own, all)),
      )
    : h("p.nothing", "No new pictures. Put the scene into one of its states, and press “Take pictures now”.");
}

function Answers(task, selected) {
  const shown = shownClass(task);
  const Answer = (content, label, props) =>
    Action(content, `label ${task.id}`, () => assign(task, label), { disabled: !selected.length, ...props });
  return h(
    "div#chooser",
    { class: selected.length > 0 && "active" },
    h("span#selected", selected.length ? `${selected.length} selected` : "Select pictures"),
    h(
      "div#classes",
      { role: "group", "aria-label": "Label the selected pictures as" },
      task.classes.map(
        (label, place) =>
          task.class_ids[place] !== shown &&
          Answer([place < 9 && h("kbd", place + 1), h("span.cut", label)], label, {
            key: task.class_ids[place],
            title: label,
            class: "primary",
          }),
      ),
      shown !== null && Answer("Take out", null),
    ),
  );
}

export function Labelling(task) {
  const [shelf, shown, all, selected] = [shelfOf(task), shownClass(task), picturesOf(task), selectedIn(task)];
  const visible = shown === null ? (all ?? []) : (all ?? []).slice(0, shelf.most);
  const show = (classId) => {
    Object.assign(shelf, { shown: classId, selected: new Set(), most: AT_ONCE, error: null });
    refresh(task);
  };
  const isAll = visible.length > 0 && selected.length >= visible.length;
  const describe = ({ path, where }) => ({
    picture: path,
    title: where ?? (shown === null ? "New picture" : "Example"),
  });
  return h(
    "section.panel.stack#labelling",
    {
      after: (node) => {
        node.task = task;
      },
    },
    h(
      "div.chips#shown",
      { role: "group", "aria-label": "Show" },
      Button("New pictures", () => show(null), { "aria-pressed": shown === null }),
      task.class_ids.map((id, place) =>
        Button([h("bdi", task.classes[place]), h("span.count", task.counts[place])], () => show(id), {
          key: id,
          "aria-pressed": shown === id,
          ...dropZone(task, id, true),
        }),
      ),
    ),
    h(
      "div.row",
      shown === null &&
        Action([Icon("camera"), "Take pictures now"], `capture ${task.id}`, () => takePictures(task), {
          id: "capture",
        }),
      shown === null && Action("Refresh", shelf, () => refresh(task, true), { id: "other-pictures", class: "quiet" }),
      FileButton(task, shown),
      h(
        "div.row.end",
        Button(
          "Enlarge",
          () =>
            enlarge(
              selected.length > 1 ? selected : visible,
              selected.length > 1 ? 0 : Math.max(0, visible.indexOf(visible.find(({ id }) => shelf.selected.has(id)))),
              describe,
            ),
          { id: "enlarge", class: "quiet", disabled: !visible.length },
        ),
        Button(
          isAll ? "Select none" : "Select all",
          () => {
            shelf.selected = new Set(isAll ? [] : visible.map(({ id }) => id));
          },
          { id: "select-all", class: "quiet", disabled: !visible.length },
        ),
      ),
    ),
    visible.length > 0 &&
      h(
        "p.faint",
        shown === null
          ? "Select the pictures of one answer, and then press that answer."
          : "Select any that are wrong, to move them or take them out.",
      ),
    h("div.stack#pictures", { tabindex: -1 }, Pictures(task, all)),
    visible.length > 0 && Answers(task, selected),
  );
}

addEventListener("keydown", (event) => {
  const task = document.getElementById("labelling")?.task;
  const isElsewhere =
    event.target.closest?.("input, textarea, select, dialog") ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey ||
    event.repeat;
  const label = /^[1-9]$/.test(event.key) && task?.classes[event.key - 1];
  if (label && !isElsewhere) act(`label ${task.id}`, () => assign(task, label));
});
