// Teach: choosing a task, teaching it, and all that has been done to it.
import { askUser, tell, tellUndone } from "../core/actions.js";
import { address, ask, load, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { choose, go, linkTo } from "../core/route.js";
import { state } from "../core/state.js";
import { counted, moment, quoted, sentence } from "../core/text.js";
import { KINDS, kindOf } from "../kinds/kinds.js";
import { Action, Banner, Button, Empty, Fold, Icon, Link, Picture, Progress } from "../parts/controls.js";
import { enlarge } from "../parts/overlays.js";
import * as labelling from "./labelling.js";
import { Report } from "./report.js";
import { askOtherwise, editTask, freeViews, TaskForm } from "./task-form.js";
import { dropReceipts, dropZone, Uploads } from "./uploads.js";
import * as words from "./words.js";

const keyOf = (task) => (task.id === undefined ? `file-${task.key}` : String(task.id));
const allTasks = () => [...state.known.tasks, ...state.known["file-tasks"]];
const isLoaded = () => Boolean(state.known.tasks && state.known["file-tasks"]);

// The task that the address names, by its number, its name or its source. Null stands for a new one.
function chosen() {
  const { task, name, source } = state.route.query;
  const tasks = allTasks();
  if (task === "new" || (source && freeViews(source).length)) return null;
  return (
    tasks.find((each) => keyOf(each) === task || each.name === name || each.views.some(([id]) => id === source)) ??
    tasks[0] ??
    null
  );
}

export function open() {
  labelling.forgetPictures();
  dropReceipts(true);
}

export async function refresh() {
  await Promise.all([load("tasks"), load("file-tasks")]);
  dropReceipts();
  const task = state.route.tab === "teach" && chosen();
  if (!task) return;
  if (state.route.query.task !== keyOf(task)) choose({ task: keyOf(task), name: null, source: null });
  if (task.id !== undefined) await kindOf(task).refresh(task);
}

function placesOf({ views }) {
  const names = views
    .map(([sourceId, regionId]) => {
      const source = state.known.scene.sources.find(({ id }) => id === sourceId);
      return (
        source &&
        (regionId === null
          ? source.name
          : source.views.filter(({ id }) => id === regionId).map(({ region }) => `${source.name}: ${region}`)[0])
      );
    })
    .filter(Boolean);
  return names.length
    ? `Looks at ${names.slice(0, 3).join(", ")}${names.length > 3 ? ` and ${names.length - 3} more` : ""}.`
    : "It looks at nothing now.";
}

function stateOf(task) {
  if (task.is_waiting) return "Waiting for its turn to be taught…";
  if (task.is_teaching) return task.progress?.text ? `Teaching: ${task.progress.text}` : "Teaching…";
  if (task.held)
    return "Not in use yet, because it would change answers that were sure. The earlier teaching stays in use.";
  if (!task.report && task.is_described)
    return "Confirm some sorted pictures and teach, or teach from the words alone.";
  if (!task.report) return kindOf(task).firstStep;
  if (!task.is_in_use)
    return "Not in use. Choose where to look under Edit, or teach it again if another task has taken over.";
  return task.has_news ? "In use. Teach again to take in your changes." : "In use.";
}

async function teach(task) {
  await words.save(task);
  await post(`tasks/${task.id}/teach`).finally(() => reload("tasks"));
}

async function remove(task) {
  const examples = counted(task.examples, "example");
  if (
    !(await askUser(`Delete ${quoted(task.name)}?`, `Its ${examples} will be deleted with it. This cannot be undone.`, [
      { text: "Delete", value: true, look: "danger" },
    ]))
  )
    return;
  await ask(`tasks/${task.id}`, { method: "DELETE", json: { revision: task.revision } }).finally(() =>
    reload("tasks", "file-tasks", "scene"),
  );
  for (const part of ["shelves", "words", "limits", "forms"]) delete state.teach[part][task.id];
  tell(`Deleted ${quoted(task.name)}.`);
}

function Failure({ id, error, error_image: image, is_in_use: isInUse, can_dismiss_error: canDismiss }) {
  const path = image && `examples/${image}`;
  return h(
    "div#teach-error",
    Banner(
      "bad",
      [h("b", isInUse ? "Something went wrong" : "It is not taught"), h("p", sentence(error))],
      path &&
        Button(
          Picture(path, "Enlarge the example"),
          () => enlarge([path], 0, (picture) => ({ picture, title: "The example at fault" })),
          { class: "picture thumb" },
        ),
      canDismiss &&
        Action("Dismiss", `error ${id}`, () =>
          ask(`tasks/${id}/error`, { method: "DELETE", json: {} }).finally(() => reload("tasks")),
        ),
    ),
  );
}

function Steps(task) {
  const Step = ({ id, time, text, undone, can_undo: canUndo, why_not: whyNot }) =>
    h(
      "li.row",
      { key: id },
      h(
        undone ? "s.grow" : "span.grow",
        text,
        " ",
        h("small", moment(1000 * time), !canUndo && whyNot && ` · ${sentence(whyNot)}`),
      ),
      canUndo &&
        Action(
          undone ? "Redo" : "Undo",
          `step ${id}`,
          async () => {
            const reply = await post(`tasks/${task.id}/undo`, { action: id, undone: !undone }).finally(() =>
              reload("tasks"),
            );
            await kindOf(task).refresh(task, true);
            tellUndone(reply, undone ? "Done again" : "Undone");
          },
          { class: "small" },
        ),
    );
  return (
    task.actions.length > 0 &&
    Fold(
      "steps",
      ["What you have done ", h("small", counted(task.actions.length, "step"))],
      state.teach.showsSteps,
      (isOpen) => {
        state.teach.showsSteps = isOpen;
      },
      () => h("ol#actions", task.actions.map(Step)),
    )
  );
}

// The report may advise another kind of task for the same pictures.
function Offer(task) {
  const [kind, { offer } = {}] = Object.entries(KINDS).find(([, own]) => task.offers?.includes(own.offer?.code)) ?? [];
  return offer && Button(offer.text, () => askOtherwise(task, kind), { id: "offer", class: "primary" });
}

function Lesson(task) {
  const needsTeaching = task.has_news || (!task.report && kindOf(task).isReady(task));
  return h(
    "div.stack.loose#lesson",
    { key: task.id, ...dropZone(task, labelling.shownClass(task)) },
    h(
      "section.panel.stack",
      h(
        "div.row",
        h("div.grow", h("h2#task-name", task.name), h("p.faint", placesOf(task))),
        h(
          "div.row",
          Button("Edit", () => editTask(task), { id: "edit-task", class: "quiet" }),
          task.report &&
            Link("Download", address(`tasks/${task.id}/file`), { id: "download", download: true, class: "quiet" }),
          Action("Delete", `delete ${task.id}`, () => remove(task), { id: "delete-task", class: "quiet" }),
        ),
      ),
      Report(task, Offer(task)),
      task.error && !task.is_teaching && Failure(task),
      h(
        "div.teaching",
        Action(task.report ? "Teach again" : "Teach", `teach ${task.id}`, () => teach(task), {
          id: "teach",
          class: needsTeaching && "primary",
          disabled: task.is_teaching,
        }),
        h(
          "div.grow",
          h("p#teach-state", { role: "status" }, stateOf(task)),
          task.is_teaching && Progress("Teaching", task.progress?.done, task.progress?.total),
        ),
        task.is_in_use && !task.has_news && !task.is_teaching && h("a", { href: linkTo("now") }, "See the sensor"),
      ),
    ),
    kindOf(task).Examples(task),
    Steps(task),
  );
}

function OfTheFile(task) {
  const ofEach = task.classes.map((name, place) => `${name}: ${counted(task.counts[place] ?? 0, "example")}`);
  const copy = async () => {
    const made = await post(`file-tasks/${task.key}/copy`);
    await reload("tasks");
    go("teach", { task: made.task });
  };
  return h(
    "section.panel.stack#lesson",
    { key: task.key },
    h("div", h("h2#task-name", task.name, " ", h("span.pill", "from the file")), h("p.faint", placesOf(task))),
    task.problem && Banner("bad", sentence(task.problem)),
    Report(task),
    h("p", task.counts.some(Boolean) ? ofEach.join(" · ") : counted(task.examples, "example")),
    h(
      "div.teaching",
      Action("Improve it here", `copy ${task.key}`, copy, { id: "copy-task" }),
      h("p.faint.grow", "That makes a copy, which takes over once you teach it. The task's own file is never changed."),
    ),
  );
}

export function view() {
  if (!isLoaded()) return h("p.loading", "Loading…");
  const [tasks, task] = [allTasks(), chosen()];
  if (!tasks.length && !state.known.scene.sources.length) {
    return Empty(
      "camera",
      "No camera yet",
      "A task is a question about what a camera sees.",
      Link("Add a camera", linkTo("setup", { add: "sources" }), { class: "primary" }),
    );
  }
  const Tab = (each) =>
    Button([each.name, each.id === undefined && h("small", "file")], () => go("teach", { task: keyOf(each) }), {
      key: keyOf(each),
      "aria-pressed": each === task,
    });
  return [
    Uploads(),
    tasks.length > 0 &&
      h(
        "div.chips#tasks",
        { role: "group", "aria-label": "Tasks" },
        tasks.map(Tab),
        Button([Icon("plus"), "New task"], () => go("teach", { task: "new" }), {
          id: "new-task",
          "aria-pressed": !task,
        }),
      ),
    !task || state.teach.forms[task.id] ? TaskForm(task) : task.id === undefined ? OfTheFile(task) : Lesson(task),
  ];
}
