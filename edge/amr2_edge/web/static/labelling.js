// The pictures of a task: selecting many, and giving them a class.
import { ask, button, byId, counted, element, fill, isNews, picture, tell, telling } from "./common.js";

const MOST_SHOWN = 300;
const grid = byId("pictures");
let task, onChange, lastClicked;
const tiles = () => [...grid.querySelectorAll("button")];
const selected = () => tiles().filter((tile) => tile.ariaPressed === "true");
const isNew = () => byId("shown").value === "new";

function count() {
  byId("selected").textContent = `${selected().length} of ${tiles().length} selected`;
  for (const each of byId("classes").children) each.disabled = !selected().length;
}

function tile(id, path, number) {
  const node = button(picture(path, `Picture ${number + 1}`), (event) => {
    const ends = [tiles().indexOf(event.shiftKey && lastClicked?.isConnected ? lastClicked : node), tiles().indexOf(node)];
    const pressed = String(node.ariaPressed !== "true");
    for (const each of tiles().slice(Math.min(...ends), Math.max(...ends) + 1)) each.ariaPressed = pressed;
    lastClicked = node;
    count();
  });
  return element("li", "", Object.assign(node, { ariaPressed: "false", pictureId: id }));
}

export async function load() {
  const label = byId("shown").value.replace(/^class /, "");
  const found = isNew()
    ? (await ask(`tasks/${task.id}/candidates.json`)).map((id) => [id, `thumbnails/${id}`])
    : (await ask(`tasks/${task.id}/examples.json`)).filter((each) => each.label === label).reverse().map(({ image }) => [image, `examples/${image}`]);
  grid.dataset.empty = isNew() ? "No new pictures of this view yet. They appear as the camera sends them." : "No examples yet.";
  grid.replaceChildren(...found.slice(0, MOST_SHOWN).map(([id, path], number) => tile(id, path, number)));
  count();
}

function offerUndo(text, action) {
  const { id } = task;
  tell(text, button("Undo", async () => {
    await ask(`tasks/${id}/undo`, { method: "POST", json: { action } });
    tell("Undone.");
    await onChange();
    await load();
  }));
}

async function assign(label) {
  const chosen = selected();
  if (!chosen.length) return;
  const json = { label, [isNew() ? "pictures" : "examples"]: chosen.map((each) => each.pictureId) };
  const { action } = await ask(`tasks/${task.id}/labels`, { method: "POST", json });
  const hadFocus = document.activeElement;
  for (const each of chosen) each.parentNode.remove();
  offerUndo(`${counted(chosen.length, "picture")} ${label === null ? "taken out" : `labelled “${label}”`}.`, action);
  await onChange();
  count();
  if (!hadFocus.isConnected || hadFocus.disabled) tiles()[0]?.focus({ preventScroll: true });
}

async function upload(files) {
  const [label, refused] = [byId("file-class").value, []];
  let action;
  for (const [number, file] of files.entries()) {
    tell(`Adding file ${number + 1} of ${files.length}…`);
    try {
      ({ action } = await ask(`tasks/${task.id}/files`, { method: "POST", query: { label, action, name: file.name }, file }));
    } catch (error) {
      refused.push(` ${file.name}: ${error.message}.`);
    }
  }
  const text = `${counted(files.length - refused.length, "file")} added to “${label}”.${refused.slice(0, 3).join("")}`;
  if (action) offerUndo(text, action); else tell(text);
  await onChange();
}

export async function show(newTask, changed, isOpening) {
  const isOther = isNews(grid, [newTask.id, newTask.views]) || isOpening;
  [task, onChange] = [newTask, changed];
  fill(byId("shown"), [["new", "New pictures"], ...task.classes.map((label) => [`class ${label}`, `Examples of ${label}`])]);
  fill(byId("file-class"), task.classes.map((label) => [label, label]));
  if (isNews(byId("classes"), [task.classes, task.counts, isNew()])) {
    byId("classes").replaceChildren(...task.classes.map((label, index) => {
      const node = button(label, () => assign(label), "class");
      node.prepend(index < 9 ? element("kbd", "", index + 1) : "");
      node.append(element("small", "", ` ${task.counts[index]}`));
      return node;
    }), ...(isNew() ? [] : [button("Take out", () => assign(null))]));
    count();
  }
  if (isOther || (isNew() && !tiles().length)) await load();
}

byId("shown").onchange = telling(() => show(task, onChange, true));
byId("other-pictures").onclick = telling(load);
byId("select-all").onclick = () => {
  const pressed = String(selected().length < tiles().length);
  for (const each of tiles()) each.ariaPressed = pressed;
  count();
};
byId("files").onchange = telling(async ({ target }) => {
  await upload([...target.files]);
  target.value = "";
});
byId("lesson").ondragover = (event) => event.preventDefault();
byId("lesson").ondrop = telling((event) => {
  event.preventDefault();
  return event.dataTransfer.files.length && upload([...event.dataTransfer.files]);
});
addEventListener("keydown", telling((event) => {
  const isTyping = event.target.matches("input, textarea, select") || event.ctrlKey || event.metaKey || event.altKey;
  const label = /^[1-9]$/.test(event.key) && task?.classes[event.key - 1];
  return label && !isTyping && grid.offsetParent && assign(label);
}));
