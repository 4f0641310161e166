// Adding files as examples. An upload keeps the task and the class that it began with, whatever
// shows meanwhile, and it accounts for every file.
import { askUser, tell, tellUndone } from "../core/actions.js";
import { ask, newId, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { redraw, state } from "../core/state.js";
import { counted, quoted } from "../core/text.js";
import { Action, Button, Icon, IconButton, Progress } from "../parts/controls.js";

const PATIENCE_MS = 180000;
const BY_FOLDER = Symbol("by folder");
const own = state.teach;
const nameOf = (task, classId) => task.classes[task.class_ids.indexOf(classId)];
const isJunk = (name) => name.startsWith(".") || /^(thumbs\.db|desktop\.ini|__macosx)$/i.test(name);

// Each file comes with the names of the folders that it lies in.
async function filesIn(entry, folders) {
  if (entry.isFile)
    return [
      await new Promise((resolve) =>
        entry.file(
          (file) => resolve({ name: entry.name, file, folders }),
          () => resolve({ name: entry.name, folders }),
        ),
      ),
    ];
  const [reader, found] = [entry.createReader(), []];
  const read = () => new Promise((resolve) => reader.readEntries(resolve, () => resolve([])));
  for (let batch = await read(); batch.length; batch = await read()) {
    for (const each of batch.filter(({ name }) => !isJunk(name)))
      found.push(...(await filesIn(each, [...folders, entry.name])));
  }
  return found.sort((a, b) => [...a.folders, a.name].join("/").localeCompare([...b.folders, b.name].join("/")));
}

const plain = (file) => ({ name: file.name, file, folders: [] });

async function dropped({ items, files }) {
  const entries = [...items].filter(({ kind }) => kind === "file").map((item) => item.webkitGetAsEntry?.());
  const given = [...files];
  return (
    await Promise.all(
      given.map((file, place) => (entries[place]?.isDirectory ? filesIn(entries[place], []) : [plain(file)])),
    )
  ).flat();
}

const isSettled = (each) => !each.isRunning && !each.refused.length && !each.elsewhere.length && !each.unsent.length;

// A receipt goes with its task or its step. One that asks for nothing goes when the user leaves, too.
export function dropReceipts(hasLeft = false) {
  const stands = ({ task, action }) =>
    state.known.tasks.some(({ id, actions }) => id === task && !actions.some((s) => s.id === action && s.undone));
  own.uploads = own.uploads.filter((each) => each.isRunning || (stands(each) && !(hasLeft && isSettled(each))));
}

async function send(upload, files, move = false, isStopped = false) {
  Object.assign(upload, { done: 0, total: files.length, isRunning: true, isStopped, unsent: [], halt: null });
  for (const [place, each] of files.entries()) {
    redraw();
    try {
      if (upload.isStopped) throw Object.assign(new Error(), { isAway: true });
      if (!each.file) throw new Error("The browser could not read it.");
      const query = { class_id: upload.classId, action: upload.action, name: each.name, move: move ? "true" : null };
      const reply = await ask(`tasks/${upload.task}/files`, {
        method: "POST",
        query,
        file: each.file,
        patienceMs: PATIENCE_MS,
      });
      upload.action = reply.action ?? upload.action;
      upload[reply.outcome].push({ ...each, label: reply.label });
    } catch (error) {
      if (error.isAway) {
        const halt = upload.isStopped ? "You stopped it." : "amr2 did not answer.";
        Object.assign(upload, { unsent: files.slice(place), halt, move });
        break;
      }
      upload.refused.push(`${[...each.folders, each.name].join("/")}: ${error.message}`);
    }
    upload.done += 1;
  }
  await reload("tasks");
  upload.isRunning = false;
  redraw();
}

// With `isStopped` nothing is sent, and the files wait for "Send the rest".
async function begin(task, classId, files, isStopped = false) {
  const upload = {
    key: newId(),
    task: task.id,
    classId,
    title: classId === null ? quoted(task.name) : `${quoted(nameOf(task, classId))} of ${quoted(task.name)}`,
    added: [],
    moved: [],
    already: [],
    elsewhere: [],
    refused: [],
  };
  own.uploads = [
    ...own.uploads.filter((each) => !(isSettled(each) && each.task === task.id && each.classId === classId)),
    upload,
  ];
  await send(upload, files, false, isStopped);
  return upload;
}

// With no `classId` the user is asked, and so too if the files' own folders name other classes.
async function add(task, classId, files) {
  if (!files.length) return tell("There are no files in that folder.");
  if (task.takes_marks) return begin(task, null, files);
  const byFolder = ({ folders }) =>
    task.class_ids[task.classes.findIndex((name) => name.toLowerCase() === folders[folders.length - 1]?.toLowerCase())];
  const isSorted = files.some((each) => ![undefined, classId].includes(byFolder(each)));
  const strays = isSorted ? files.filter((each) => !byFolder(each)) : [];
  const question = strays.length
    ? `Which answer do they show? Going by their folders leaves out ${counted(strays.length, "file")} ` +
      `in no answer's folder, such as ${quoted([...strays[0].folders, strays[0].name].join("/"))}.`
    : "Which answer do they show?";
  const answers = (classId === null ? task.class_ids : [classId]).map((id) => ({
    text: nameOf(task, id),
    value: id,
    look: isSorted ? "" : "primary",
  }));
  const chosen =
    classId !== null && !isSorted
      ? classId
      : await askUser(`Add ${counted(files.length, "file")}`, question, [
          ...answers,
          ...(isSorted ? [{ text: "Go by their folders", value: BY_FOLDER, look: "primary" }] : []),
        ]);
  let isStopped = false;
  for (const id of task.class_ids) {
    const theirs = files.filter((each) => (chosen === BY_FOLDER ? byFolder(each) : chosen) === id);
    if (theirs.length) ({ isStopped } = await begin(task, id, theirs, isStopped));
  }
}

// The properties of an element that takes files for a class.
export function dropZone(task, classId, isInner = false) {
  const target = JSON.stringify([task.id, classId, isInner]);
  const ifFiles = (handle) => (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    event.stopPropagation();
    handle(event);
  };
  return {
    "data-drop":
      own.dropTarget === target &&
      (classId === null ? "Drop to add examples" : `Drop to add to ${quoted(nameOf(task, classId))}`),
    ondragover: ifFiles(() => {
      own.dropTarget = target;
    }),
    ondragleave: ({ currentTarget, relatedTarget }) => {
      if (!currentTarget.contains(relatedTarget)) own.dropTarget = null;
    },
    ondrop: ifFiles(async ({ dataTransfer }) => {
      own.dropTarget = null;
      add(task, classId, await dropped(dataTransfer));
    }),
  };
}

export function FileButton(task, classId) {
  const onchange = ({ target }) => {
    const files = [...target.files].map(plain);
    target.value = "";
    if (files.length) add(task, classId, files);
  };
  // Older versions of that app report a pick of several files as a cancelled one.
  const oncancel = async ({ target }) => {
    if (!/Home Assistant\/.*Android/.test(navigator.userAgent) || !target.multiple) return;
    own.picksOneFile = await askUser(
      "No file arrived",
      "Older versions of Home Assistant's app lose the files if you pick several. Update it, or use a browser.",
      [{ text: "Pick one at a time", value: true, look: "primary" }],
    );
    target.multiple = !own.picksOneFile;
    if (own.picksOneFile) target.click();
  };
  return [
    Button([Icon("plus"), "Add files"], () => document.getElementById("files").click(), { class: "quiet" }),
    h("input#files", {
      type: "file",
      accept: "image/*",
      multiple: !own.picksOneFile,
      hidden: true,
      onchange,
      oncancel,
    }),
  ];
}

function Outcome(upload) {
  const { added, moved, already, elsewhere, refused, unsent } = upload;
  const others = [...new Set(elsewhere.map(({ label }) => quoted(label)))].join(" or ");
  const undo = async () => {
    const reply = await post(`tasks/${upload.task}/undo`, { action: upload.action }).finally(() => reload("tasks"));
    own.uploads = own.uploads.filter((each) => each !== upload);
    tellUndone(reply);
  };
  return [
    h(
      "p",
      h("b", `${added.length ? counted(added.length, "file") : "No file"} added to ${upload.title}.`),
      moved.length > 0 && ` ${moved.length} moved here.`,
      already.length > 0 && ` ${already.length} had been added before.`,
    ),
    elsewhere.length > 0 &&
      h(
        "p",
        `${counted(elsewhere.length, "file")} stayed ` +
          `${elsewhere.length > 1 ? "where they were, as examples" : "where it was, as an example"} of ${others}.`,
      ),
    unsent.length > 0 && h("p.bad", `${counted(unsent.length, "file")} not sent. ${upload.halt}`),
    refused.length > 0 && [
      h("p.bad", `${counted(refused.length, "file")} could not be used:`),
      h(
        "ul.refused",
        refused.map((line) => h("li", line)),
      ),
    ],
    h(
      "div.row",
      unsent.length > 0 && Button("Send the rest", () => send(upload, unsent, upload.move), { class: "small" }),
      elsewhere.length > 0 &&
        !unsent.length &&
        Button("Move them here", () => send(upload, elsewhere.splice(0), true), { class: "small" }),
      upload.action && Action("Undo", upload, undo, { class: "small" }),
    ),
    IconButton(
      "close",
      "Close",
      () => {
        own.uploads = own.uploads.filter((each) => each !== upload);
      },
      { class: "corner" },
    ),
  ];
}

export const Uploads = () =>
  own.uploads.length > 0 &&
  h(
    "ul#uploads",
    own.uploads.map((upload) =>
      h(
        "li.panel.stack",
        { key: upload.key, role: "status" },
        upload.isRunning
          ? [
              h("p", `Adding file ${Math.min(upload.done + 1, upload.total)} of ${upload.total} to ${upload.title}…`),
              Progress("Files sent", upload.done, upload.total),
              h(
                "div.row",
                Button(
                  "Stop",
                  () => {
                    upload.isStopped = true;
                  },
                  { class: "small" },
                ),
              ),
            ]
          : [null, null, null, Outcome(upload)],
      ),
    ),
  );

addEventListener("beforeunload", (event) => own.uploads.some(({ isRunning }) => isRunning) && event.preventDefault());
