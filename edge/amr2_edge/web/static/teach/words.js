// A task's answers in words, with which a server sorts the camera's pictures.
import { act, isBusy } from "../core/actions.js";
import { ask, pause, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { redraw, state } from "../core/state.js";
import { sentence } from "../core/text.js";
import { Action, Button, Field, Fold, Form, Input, Progress } from "../parts/controls.js";
import * as labelling from "./labelling.js";
import { Group } from "./sorted.js";

const ASK_AGAIN_MS = 300;
// `draft` is what is typed and not saved, by class, each with the text that it replaces.
function wordsOf(task) {
  state.teach.words[task.id] ??= { isOpen: false, draft: new Map(), groups: new Map(), asked: 0, answered: 0 };
  const words = state.teach.words[task.id];
  // It opens by itself once, which may be long after the task was first shown if a server is added.
  if (task.invites_words && !words.wasInvited) Object.assign(words, { isOpen: true, wasInvited: true });
  return words;
}
const textOf = (task, classId) => wordsOf(task).draft.get(classId)?.text ?? task.phrases[classId] ?? "";
const removesAll = (task) =>
  Object.keys(task.phrases).length > 0 && task.class_ids.every((id) => !textOf(task, id).trim());

export async function refresh(task) {
  const words = wordsOf(task);
  if (!words.isOpen) return;
  const turn = ++words.asked;
  const sorting = await ask(`tasks/${task.id}/sorting.json`);
  if (turn < words.answered) return;
  Object.assign(words, { sorting, answered: turn });
  redraw();
  clearTimeout(words.timer);
  // If the daemon is away, the page's frame says so, and calls this again when it is back.
  if (sorting.is_running && state.route.tab === "teach" && !document.hidden)
    words.timer = setTimeout(() => refresh(task).catch(() => {}), ASK_AGAIN_MS);
}

// The daemon answers at once, and is asked again until the server has read the words.
export async function save(task) {
  const words = wordsOf(task);
  const sent = [...words.draft].filter(([classId]) => task.class_ids.includes(classId));
  if (!sent.length) return;
  const json = { words: sent.map(([classId, typed]) => ({ class_id: classId, ...typed })) };
  Object.assign(words, { trouble: null, isSaving: true });
  redraw();
  try {
    const send = () => ask(`tasks/${task.id}/words`, { method: "PUT", json });
    let reply = await send();
    while (!reply.is_saved) {
      await pause(ASK_AGAIN_MS);
      reply = await send();
    }
    await reload("tasks");
    for (const [classId, typed] of sent) {
      if (words.draft.get(classId) === typed) words.draft.delete(classId);
      else if (words.draft.has(classId)) words.draft.get(classId).was = reply.phrases[classId] ?? "";
    }
  } catch (error) {
    Object.assign(words, { trouble: error.message, isOpen: true });
    if (error.isOutdated) {
      await reload("tasks");
      const now = state.known.tasks.find(({ id }) => id === task.id);
      for (const [classId, typed] of words.draft) typed.was = now?.phrases[classId] ?? "";
    }
    throw error;
  } finally {
    words.isSaving = false;
  }
}

async function saveAndSort(task) {
  const isRemoval = removesAll(task);
  await save(task);
  wordsOf(task).trouble = null;
  if (!isRemoval) await post(`tasks/${task.id}/sorting`);
  await refresh(task);
}

function Content(task) {
  const words = wordsOf(task);
  const { sorting, draft, isSaving } = words;
  const [key, isRunning, trouble] = [
    `words ${task.id}`,
    Boolean(sorting?.is_running),
    words.trouble ?? sentence(sorting?.error),
  ];
  const isEdited = task.class_ids.some((id) => draft.has(id));
  const type = (id) => (text) => draft.set(id, { text, was: draft.get(id)?.was ?? task.phrases[id] ?? "" });
  const cancel = () => {
    draft.clear();
    words.trouble = null;
  };
  const change = (route, json) =>
    post(`tasks/${task.id}/${route}`, json).finally(async () => {
      await reload("tasks");
      await Promise.all([refresh(task), labelling.refresh(task, true)]);
    });
  const groupState = (group) => {
    const id = JSON.stringify([sorting.id, group.class_id, group.is_sure, group.pictures.map((each) => each.id)]);
    if (!words.groups.has(id))
      words.groups.set(id, {
        ticked: new Set(group.is_sure ? group.pictures.map((each) => each.id) : []),
        receipts: [],
      });
    return words.groups.get(id);
  };
  return [
    Form(
      { class: "stack" },
      () =>
        act(
          key,
          () => saveAndSort(task),
          (error) => {
            words.trouble = error.message;
          },
        ),
      h(
        "div.phrases",
        task.class_ids.map((id, place) =>
          Field(
            h("bdi", task.classes[place]),
            Input(textOf(task, id), type(id), { dir: "auto", placeholder: "What does such a picture show?" }),
          ),
        ),
      ),
      h(
        "div.row",
        h(
          "button.primary.sort",
          { disabled: isSaving || (isRunning && !isEdited), "aria-disabled": isBusy(key) || null },
          removesAll(task)
            ? "Remove the words"
            : sorting?.groups.length && !isRunning && !isEdited
              ? "Sort new pictures"
              : "Sort the pictures",
        ),
        isEdited && !isSaving && Button("Cancel", cancel, { class: "cancel" }),
        isRunning && [
          h("div.grow", Progress("Pictures sorted", sorting.done, sorting.total)),
          Action(
            "Stop here",
            `stop ${key}`,
            () => ask(`tasks/${task.id}/sorting`, { method: "DELETE", json: {} }).then(() => refresh(task)),
            { class: "stop" },
          ),
        ],
      ),
      h(
        "p.state",
        { role: "status", class: trouble && !isSaving && "bad" },
        isSaving ? "Asking the server about the words…" : (trouble ?? sorting?.summary),
      ),
    ),
    h(
      "div.groups",
      (sorting?.groups ?? []).map((group) => Group(task, sorting, group, groupState(group), change)),
    ),
  ];
}

export function Words(task) {
  const words = wordsOf(task);
  const set = (isOpen) => {
    words.isOpen = isOpen;
    act(words, () => refresh(task));
  };
  return Fold(
    "words",
    ["Describe the answers in words ", h("small", "and a server sorts the pictures for you")],
    words.isOpen,
    set,
    () => Content(task),
  );
}
