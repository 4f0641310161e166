// The pictures of a task whose examples get marks or a number: the new ones, and those that are done.
import { tell, tellUndone } from "../core/actions.js";
import { ask, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { redraw, state } from "../core/state.js";
import { Action, Banner, Button, Icon } from "../parts/controls.js";
import { MarkedPicture } from "../parts/marks.js";
import * as labelling from "./labelling.js";
import { openMarker } from "./marker.js";
import { FileButton } from "./uploads.js";

const { shelfOf } = labelling;

export async function refresh(given, isAsked = false) {
  const [task, shelf] = [state.known.tasks.find(({ id }) => id === given.id), shelfOf(given)];
  if (!task) return;
  const seen = JSON.stringify([task.revision, task.waiting, task.actions.map(({ id, undone }) => [id, undone])]);
  if (isAsked || shelf.marksSeen !== seen) {
    const turn = {};
    shelf.turn = turn;
    const marks = await ask(`tasks/${task.id}/marks.json`);
    if (shelf.turn === turn) Object.assign(shelf, { marks, marksSeen: seen, labelled: new Set(marks.origins) });
    redraw();
  }
  await labelling.refresh(task, isAsked);
}

async function change(task, route, json) {
  const reply = await post(`tasks/${task.id}/${route}`, json);
  await reload("tasks");
  await refresh(task);
  return reply;
}

function itemsOf(task, editor) {
  const shelf = shelfOf(task);
  const undo = (route, json) => ({ Undo: async () => tellUndone(await change(task, route, json)) });
  const item = (which, path, more) => ({
    key: `${task.id} ${path}`,
    path,
    editor,
    classes: task.classes,
    propose: task.report && (async () => (await ask(`tasks/${task.id}/proposal.json`, { query: which })).findings),
    async save(findings) {
      const { action } = await change(task, "marks", { ...which, findings });
      if (action) tell(`Saved, with ${editor.summary(findings)}.`, undo("undo", { action }));
    },
    ...more,
  });
  const own = (image, more) => item({ example: image }, `examples/${image}`, more);
  const takeOut = async (image) => {
    const { action } = await change(task, "labels", { label: null, examples: [image] });
    if (action) tell("Taken out of the examples.", undo("undo", { action }));
  };
  const discard = async (image) => {
    await change(task, "dismiss", { image, dismissed: true });
    tell("Discarded.", undo("dismiss", { image, dismissed: false }));
  };
  if (shelf.showsDone)
    return shelf.marks.marked.map(({ image, findings }) =>
      own(image, { title: "Example", said: findings, others: { "Take out": () => takeOut(image) } }),
    );
  const ofCamera = (labelling.picturesOf(task) ?? []).map(({ id, path, where, isTaken }) =>
    item({ picture: id }, path, { title: where ?? "New picture", isTaken }),
  );
  return [
    ...ofCamera.filter(({ isTaken }) => isTaken),
    ...shelf.marks.waiting.map((image) =>
      own(image, { title: "New picture", others: { Discard: () => discard(image) } }),
    ),
    ...ofCamera.filter(({ isTaken }) => !isTaken),
  ];
}

function Tiles(task, items, editor) {
  const shelf = shelfOf(task);
  if (!items.length)
    return h(
      "p.nothing",
      shelf.showsDone ? "No examples yet." : "No new pictures. Press “Take pictures now”, or drop files here.",
    );
  const Tile = ({ key, path, title, said }, place) =>
    h(
      "li",
      { key },
      Button(
        [
          MarkedPicture(path, `${title} ${place + 1}`, said, task.classes),
          said && !said.things?.length && h("small", editor.summary(said)),
        ],
        () => openMarker(items, place),
      ),
    );
  const more = () => {
    shelf.most *= 2;
  };
  return [
    h("ul.tiles.wide", items.slice(0, shelf.most).map(Tile)),
    items.length > shelf.most && Button(`Show more (${items.length - shelf.most} left)`, more, { id: "more-examples" }),
  ];
}

export function Marking(task, editor) {
  const shelf = shelfOf(task);
  const items = shelf.marks && itemsOf(task, editor);
  const Show = (content, showsDone) =>
    Button(content, () => Object.assign(shelf, { showsDone }), {
      "aria-pressed": Boolean(shelf.showsDone) === showsDone,
    });
  return h(
    "section.panel.stack#marking",
    h(
      "div.chips#shown",
      { role: "group", "aria-label": "Show" },
      Show("New pictures", false),
      Show(["Examples", h("span.count", task.examples)], true),
    ),
    !shelf.showsDone &&
      h(
        "div.row",
        items?.length > 0 &&
          Button(`${editor.verb} them`, () => openMarker(items, 0), { id: "begin", class: "primary" }),
        Action([Icon("camera"), "Take pictures now"], `capture ${task.id}`, () => labelling.takePictures(task), {
          id: "capture",
        }),
        FileButton(task, null),
        Action("Refresh", shelf, () => refresh(task, true), { id: "other-pictures", class: "quiet" }),
      ),
    shelf.error && Banner("bad", [h("b", "The camera's pictures could not be loaded"), h("p", shelf.error)]),
    h("div.stack#pictures", items ? Tiles(task, items, editor) : h("p.loading", "Loading…")),
  );
}
