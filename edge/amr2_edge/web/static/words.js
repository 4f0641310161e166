// A task's answers in words, and the camera's pictures as those words sort them.
// It builds all of its own elements inside the one that it is given.
//
// Nothing that can be pressed moves or changes its meaning: groups can be confirmed only once the
// sorting has ended, and a confirmed picture keeps its place.
import { ask, counted, element, isNews, picture } from "./common.js";

const ASK_AGAIN_MS = 300;
const pause = () => new Promise((resolve) => setTimeout(resolve, ASK_AGAIN_MS));
const made = (tag, className, properties, ...children) => Object.assign(element(tag, className, ...children), properties);
const quoted = (text) => element("span", "", "“", element("bdi", "", text), "”");
const sentence = (text) => text && text[0].toUpperCase() + text.slice(1) + (/[.…]$/.test(text) ? "" : ".");

// The second click of a double click is no new wish, and neither is one while the first is at work.
function once(handler, onError) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy || event.detail > 1) return;
    isBusy = true;
    try {
      await handler();
    } catch (error) {
      onError(error);
    } finally {
      isBusy = false;
    }
  };
}

// One class's pictures. `act(route, json)` makes a change to the task, and shows its outcome.
function groupOf(first, sortingId, taskId, act, failElsewhere) {
  let group, classes, isRunning, receipts = [];
  const ticked = new Set(first.is_sure ? first.pictures.map(({ id }) => id) : []);
  const open = () => group.pictures.filter((each) => each.label === null);
  const chosen = () => open().filter(({ id }) => ticked.has(id)).map(({ id }) => id);
  const [title, said, others] = [element("h3", ""), made("span", "", { role: "status" }), element("p", "row others")];
  const press = (className, handler, ...text) => made("button", className, { type: "button", onclick: once(handler, fail) }, ...text);

  function fail(error) {
    if (node.isConnected) Object.assign(said, { textContent: sentence(error.message), className: "bad" });
    else failElsewhere(Object.assign(error, { taskId }));
  }

  async function confirmAs(classId) {
    const reply = await act("sorting/labels", { sorting: sortingId, class_id: classId, pictures: chosen() });
    if (reply.action) receipts.push({ ...reply, classId });
    draw();
  }

  const confirm = press("primary confirm", () => confirmAs(group.class_id));
  const undo = press("undo", () => act("undo", { action: receipts.at(-1).action }), "Undo");
  const all = press("all", () => {
    const isAll = chosen().length === open().length;
    for (const { id } of open()) ticked[isAll ? "delete" : "add"](id);
    draw();
  });
  const tiles = first.pictures.map(({ id }, place) => press("", () => {
    ticked[ticked.has(id) ? "delete" : "add"](id);
    draw();
  }, picture(`tasks/${taskId}/sorting/${id}.jpg`, `Picture ${place + 1}`), element("small", "")));

  function draw() {
    const [count, name] = [chosen().length, classes.get(group.class_id)];
    const labels = new Map(group.pictures.map(({ id, label }) => [id, label]));
    receipts = receipts.filter(({ pictures, classId }) => pictures.some((id) => labels.get(id) === classes.get(classId)));
    const last = receipts.at(-1);
    const hint = group.is_sure ? "Tap any that is wrong to leave it out." : "Tap those that are right.";
    title.replaceChildren(group.is_sure ? "" : "Perhaps ", quoted(name), element("small", "", ` ${counted(tiles.length, "picture")}`));
    said.className = last ? "good" : "faint";
    said.replaceChildren(...(last ? [`${last.pictures.length} confirmed as `, quoted(classes.get(last.classId))] : [open().length ? hint : "All are confirmed."]));
    Object.assign(confirm, { textContent: open().length ? `Confirm ${count || ""}` : "Confirmed", disabled: !count });
    Object.assign(all, { textContent: count < open().length ? "All" : "None", disabled: !open().length });
    undo.disabled = !last;
    if (isNews(others, [...classes])) {
      const rest = [...classes].filter(([id]) => id !== group.class_id);
      others.replaceChildren(element("small", "", "Or the ticked ones are:"), ...rest.map(([id, other]) => press("", () => confirmAs(id), other)));
    }
    for (const each of others.querySelectorAll("button")) each.disabled = !count;
    for (const [place, { id, label }] of group.pictures.entries()) {
      Object.assign(tiles[place], { disabled: isRunning || label !== null, ariaPressed: String(!isRunning && label === null && ticked.has(id)) });
      tiles[place].lastChild.textContent = label ?? "";
    }
    node.classList.toggle("running", isRunning);
  }

  const node = element("div", "group", element("div", "bar", element("div", "", title, said), element("div", "row", all, undo, confirm)),
    element("ul", "tiles", ...tiles.map((tile) => element("li", "", tile))), others);
  return {
    node,
    show(...given) {
      [group, classes, isRunning] = given;
      draw();
    },
  };
}

// `onChange(hasLabelled)` is called after every change to the task, and must call `show` with the task as it is.
export function wordsPanel(root, onChange) {
  let task, sorting, groups = [], newestAsk = 0, timer;
  const drafts = new Map(); // by task: what is typed and not saved, each with the text that it replaces
  const troubles = new Map(); // by task: why its words were refused
  const saving = new Set();
  const draftOf = ({ id }) => drafts.get(id) ?? drafts.set(id, new Map()).get(id);

  const [fields, list, state] = [element("div", "phrases"), element("div", "groups"), made("p", "state", { role: "status" })];
  const progress = made("progress", "", { ariaLabel: "Pictures sorted" });
  const sort = element("button", "primary sort");
  const press = (className, text, handler) => made("button", className, { type: "button", onclick: once(handler, fail) }, text);
  const cancel = press("cancel", "Cancel", () => {
    drafts.delete(task.id);
    troubles.delete(task.id);
    draw();
  });
  const stop = press("stop", "Stop here", async () => {
    await ask(`tasks/${task.id}/sorting`, { method: "DELETE", json: {} });
    await load();
  });
  const form = made("form", "stack", { onsubmit: once(saveAndSort, fail) }, fields, element("div", "row", sort, cancel, progress, stop), state);
  root.append(element("summary", "", "Describe the answers in words ", element("small", "", "and a server sorts the pictures for you")), form, list);

  function fail(error) {
    troubles.set(error.taskId ?? task.id, error.message);
    draw();
  }

  function field(name, classId) {
    const input = made("input", "", { dir: "auto", autocomplete: "off", classId, placeholder: "What does such a picture show?" });
    input.oninput = () => {
      const draft = draftOf(task);
      draft.set(classId, { text: input.value, was: draft.get(classId)?.was ?? task.phrases[classId] ?? "" });
      draw();
    };
    return element("label", "", element("bdi", "", name), input);
  }

  // The daemon answers at once, and is asked again until the server has read the words.
  async function save(own = task) {
    const [draft, path] = [draftOf(own), `tasks/${own.id}/words`];
    const sent = [...draft].filter(([classId]) => own.class_ids.includes(classId));
    if (!sent.length) return;
    const json = { words: sent.map(([classId, typed]) => ({ class_id: classId, ...typed })) };
    troubles.delete(own.id);
    saving.add(own.id);
    draw();
    try {
      let reply;
      while (!(reply = await ask(path, { method: "PUT", json })).is_saved) await pause();
      await onChange();
      for (const [classId, typed] of sent) {
        if (draft.get(classId) === typed) draft.delete(classId);
        else if (draft.has(classId)) draft.get(classId).was = reply.phrases[classId] ?? "";
      }
    } catch (error) {
      troubles.set(own.id, error.message);
      root.open = true;
      if (error.isOutdated) {
        await onChange();
        if (task.id === own.id) for (const [classId, typed] of draft) typed.was = task.phrases[classId] ?? "";
      }
      throw Object.assign(error, { taskId: own.id });
    } finally {
      saving.delete(own.id);
      draw();
    }
  }

  async function saveAndSort() {
    const [own, isRemoval] = [task, removesAll()];
    await save(own);
    troubles.delete(own.id);
    if (!isRemoval) await ask(`tasks/${own.id}/sorting`, { method: "POST", json: {} }).catch((error) => Promise.reject(Object.assign(error, { taskId: own.id })));
    await load();
  }

  function removesAll() {
    return Object.keys(task.phrases).length > 0 && [...fields.querySelectorAll("input")].every(({ value }) => !value.trim());
  }

  function draw() {
    const draft = draftOf(task);
    if (isNews(fields, [task.id, task.class_ids, task.classes])) fields.replaceChildren(...task.classes.map((name, place) => field(name, task.class_ids[place])));
    for (const input of fields.querySelectorAll("input")) {
      const text = draft.get(input.classId)?.text ?? task.phrases[input.classId] ?? "";
      if (input.value !== text) input.value = text;
    }
    const [isSaving, isRunning, trouble] = [saving.has(task.id), Boolean(sorting?.is_running), troubles.get(task.id) ?? sorting?.error];
    const isEdited = task.class_ids.some((classId) => draft.has(classId));
    const isSorted = sorting?.groups.length && !isRunning && !isEdited;
    sort.textContent = removesAll() ? "Remove the words" : isSorted ? "Sort new pictures" : "Sort the pictures";
    sort.disabled = isSaving || (isRunning && !isEdited);
    cancel.hidden = !isEdited || isSaving;
    progress.hidden = stop.hidden = !isRunning;
    if (sorting?.total) Object.assign(progress, { max: sorting.total, value: sorting.done });
    else progress.removeAttribute("value");
    const text = isSaving ? "Asking the server about the words…" : sentence(trouble) ?? sorting?.summary ?? "";
    if (isNews(state, text)) state.textContent = text;
    state.classList.toggle("bad", Boolean(trouble) && !isSaving);
    drawGroups();
  }

  function drawGroups() {
    const [{ id }, found] = [task, sorting?.groups ?? []];
    const act = async (route, json) => {
      try {
        return await ask(`tasks/${id}/${route}`, { method: "POST", json });
      } finally {
        await onChange(true);
      }
    };
    if (isNews(list, [id, sorting?.id, found.map((group) => [group.class_id, group.is_sure, group.pictures.map((each) => each.id)])])) {
      groups = found.map((group) => groupOf(group, sorting.id, id, act, fail));
      list.replaceChildren(...groups.map(({ node }) => node));
    }
    const classes = new Map(task.class_ids.map((classId, place) => [classId, task.classes[place]]));
    const shown = JSON.stringify([[...classes], sorting?.is_running]);
    for (const [place, group] of groups.entries()) {
      if (isNews(group, [found[place], shown])) group.show(found[place], classes, sorting.is_running);
    }
  }

  async function load() {
    const [{ id }, own] = [task, ++newestAsk];
    const found = await ask(`tasks/${id}/sorting.json`);
    if (id !== task.id || own < (sorting?.asked ?? 0)) return;
    sorting = { ...found, asked: own };
    draw();
    clearTimeout(timer);
    // If the daemon is away, the page's frame says so, and calls `show` again when it is back.
    if (found.is_running && root.offsetParent && !document.hidden) timer = setTimeout(() => load().catch(() => {}), ASK_AGAIN_MS);
  }

  return {
    save: () => save(),
    async show(newTask) {
      const isOther = newTask.id !== task?.id;
      task = newTask;
      if (isOther) [sorting, root.open] = [null, task.invites_words || draftOf(task).size > 0];
      draw();
      await load();
    },
  };
}
