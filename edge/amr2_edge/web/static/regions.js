// Regions: drawing, moving, naming and deleting boxes, with a pointer or the keyboard.
import { ask, button, byId, element, fill, isNews, place, showFrame, tell, telling } from "./common.js";

const SMALLEST = 0.02;
const STEP = 0.01;
const ARROWS = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, -STEP], ArrowDown: [0, STEP] };
const canvas = byId("canvas");
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
let scene, source, saveTimer;
let regions = [];
let saving = Promise.resolve();

function moved([left, top, right, bottom], dx, dy) {
  const [x, y] = [clamp(dx, -left, 1 - right), clamp(dy, -top, 1 - bottom)];
  return [left + x, top + y, right + x, bottom + y];
}

function resized([left, top, right, bottom], dx, dy) {
  return [left, top, clamp(right + dx, left + SMALLEST, 1), clamp(bottom + dy, top + SMALLEST, 1)];
}

// One save at a time, so that they arrive in order. After a refusal the daemon's regions show again.
function save(renamed = {}) {
  const own = regions.filter((region) => !region.from_file);
  const rounded = (box) => box.map((share) => Math.round(1e4 * share) / 1e4);
  const json = { source: source.name, renamed, regions: own.map(({ region, box }) => ({ name: region, box: rounded(box) })) };
  saving = saving.then(async () => {
    try {
      scene = await ask("regions", { method: "PUT", json });
    } catch (error) {
      tell(error.message);
      choose();
    }
  });
}

function add(box) {
  let number = 1;
  while (regions.some(({ region }) => region === `region ${number}`)) number += 1;
  regions.push({ region: `region ${number}`, box });
  draw();
  save();
  [...byId("region-list").querySelectorAll("input")].at(-1).select();
}

function remove(region) {
  const from = source;
  regions = regions.filter((each) => each !== region);
  draw();
  save();
  byId("add-region").focus();
  tell(`Deleted “${region.region}”.`, button("Undo", () => {
    if (source.name !== from.name || regions.includes(region)) return;
    regions.push(region);
    draw();
    save();
  }));
}

// Calls onMove with how far the pointer has gone, as shares of the frame.
function drag(start, onMove, onEnd) {
  const { width, height } = canvas.getBoundingClientRect();
  start.preventDefault();
  start.stopPropagation();
  canvas.setPointerCapture(start.pointerId);
  canvas.onpointermove = (event) => onMove((event.clientX - start.clientX) / width, (event.clientY - start.clientY) / height);
  canvas.onpointerup = canvas.onpointercancel = () => {
    canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
    onEnd();
  };
}

function boxFor(region) {
  const node = place(element("div", region.from_file ? "box fixed" : "box", element("span", "", region.region)), region.box);
  if (region.from_file) return node;
  const corner = element("i", "corner");
  Object.assign(node, { tabIndex: 0, role: "group", ariaLabel: `Box of ${region.region}` }).append(corner);
  node.onpointerdown = (event) => {
    const [before, change] = [region.box, event.target === corner ? resized : moved];
    node.focus();
    drag(event, (dx, dy) => place(node, region.box = change(before, dx, dy)), save);
  };
  node.onkeydown = (event) => {
    if (event.key === "Delete") remove(region);
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    place(node, region.box = (event.shiftKey ? resized : moved)(region.box, ...ARROWS[event.key]));
    clearTimeout(saveTimer);
    saveTimer = setTimeout(save, 300);
  };
  return node;
}

function rowFor(region, box) {
  if (region.from_file) return element("li", "row", region.region, element("small", "", "from the configuration file"));
  const name = Object.assign(element("input", ""), { value: region.region, maxLength: 100, ariaLabel: "Name of the region" });
  name.onchange = () => {
    const before = region.region;
    box.firstChild.textContent = region.region = name.value.trim();
    save({ [before]: region.region });
  };
  return element("li", "row", name, button("Delete", () => remove(region)));
}

function draw() {
  const boxes = regions.map(boxFor);
  canvas.replaceChildren(canvas.firstChild, ...boxes);
  byId("region-list").replaceChildren(...regions.map((region, index) => rowFor(region, boxes[index])));
}

function choose() {
  source = scene.sources.find((each) => each.name === byId("drawn-source").value);
  regions = source.views.filter((view) => view.region !== null).map((view) => ({ ...view }));
  showFrame(canvas, source);
  draw();
}

export function show(newScene, _status, isOpening) {
  scene = newScene;
  fill(byId("drawn-source"), scene.sources.map(({ name }) => [name, name]));
  if (isNews(canvas, scene.sources.map(({ name }) => name)) || isOpening) choose();
  showFrame(canvas, scene.sources.find(({ name }) => name === source.name));
}

canvas.onpointerdown = (event) => {
  const frame = canvas.getBoundingClientRect();
  const [x, y] = [(event.clientX - frame.left) / frame.width, (event.clientY - frame.top) / frame.height];
  const draft = canvas.appendChild(place(element("div", "box"), [x, y, x, y]));
  let box = [x, y, x, y];
  drag(event, (dx, dy) => {
    const [toX, toY] = [clamp(x + dx, 0, 1), clamp(y + dy, 0, 1)];
    place(draft, box = [Math.min(x, toX), Math.min(y, toY), Math.max(x, toX), Math.max(y, toY)]);
  }, () => {
    draft.remove();
    if (Math.min(box[2] - box[0], box[3] - box[1]) >= SMALLEST) add(box);
  });
};
byId("add-region").onclick = () => add([0.35, 0.35, 0.65, 0.65]);
byId("drawn-source").onchange = telling(choose);
