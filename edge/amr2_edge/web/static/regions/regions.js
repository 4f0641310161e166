// Regions: the boxes of one source, and their names.
import { h } from "../core/dom.js";
import { choose, linkTo } from "../core/route.js";
import { focusOn, state } from "../core/state.js";
import { Action, Banner, Button, Empty, Icon, IconButton, Input, Link, Select } from "../parts/controls.js";
import { showChosen } from "../parts/frame.js";
import { whyDead } from "../parts/liveness.js";
import { added, Canvas } from "./canvas.js";
import * as changes from "./changes.js";

const own = state.regions;
const hasFinger = () => matchMedia("(pointer: coarse)").matches;

function Row(source, region) {
  const { id, name_in_file: nameInFile } = region;
  const place = changes.keyOf(source.id, id);
  const type = (text) => {
    own.names[place] = text;
    delete own.refusals[place];
  };
  const onkeydown = ({ key }) => {
    if (key === "Enter" || key === "Escape") delete own.refusals[place];
    if (key === "Enter") changes.rename(source.id, region);
    if (key === "Escape") delete own.names[place];
  };
  const remove = () => {
    changes.remove(source.id, region);
    focusOn("#add-region");
  };
  return h(
    "li",
    { key: place, class: [id === own.selected && "chosen", own.refusals[place] && "wrong"] },
    Input(own.names[place] ?? region.region, type, {
      maxlength: 100,
      dir: "auto",
      "aria-label": "Name of the region",
      "aria-invalid": Boolean(own.refusals[place]),
      enterkeyhint: "done",
      onfocus: () => {
        own.selected = id;
      },
      onblur: () => changes.rename(source.id, region),
      onkeydown,
    }),
    region.from_file
      ? nameInFile !== region.region &&
          h("small.in-file.cut", { title: "Its name in the configuration file" }, nameInFile)
      : IconButton("bin", `Delete ${region.region}`, remove),
    own.refusals[place] &&
      h("small.bad", { role: "alert" }, `${own.refusals[place]} It is still called “${region.region}”.`),
  );
}

function hint(regions) {
  if (own.isDrawing) return "Drag on the picture, from one corner of the new box to the other.";
  if (regions.length && regions.every((each) => each.from_file))
    return hasFinger() ? "Tap a box to find its name." : "Click a box to find its name, or drag to draw another.";
  if (hasFinger())
    return regions.length
      ? "Tap a box to select it. Then drag it, or its round handles. Tap again for a box beneath."
      : "Press “Draw a box”, and drag around what you want to watch.";
  if (!regions.length) return "Drag on the picture around what you want to watch.";
  return (
    "Drag to draw a box, with Shift to draw inside another. Click again for a box beneath. " +
    "The arrow keys move the selected box, and with Shift resize it."
  );
}

export const refresh = changes.saveNamesOfLastPage;

function whatIsSaved(source, regions) {
  if (own.pending.length) return "Saving…";
  const isTyped = ({ id, region }) => (own.names[changes.keyOf(source.id, id)] ?? region).trim() !== region;
  return regions.some(isTyped) ? "A name is not saved yet." : "Changes are saved at once.";
}

export function view() {
  const { sources } = state.known.scene;
  const source = sources.find(({ id }) => id === state.route.query.source) ?? sources[0];
  if (!source)
    return Empty(
      "camera",
      "No camera yet",
      "Regions are boxes on a camera's picture.",
      Link("Add a camera", linkTo("setup", { add: "sources" }), { class: "primary" }),
    );
  const regions = changes.regionsOf(source.id);
  const step = own.undo.filter((each) => each.source === source.id).pop();
  const dead = !state.silence && whyDead(source);
  const isUntaught = source.views.some(({ task }) => !task);
  return h(
    "div.editor",
    h(
      "section.stack",
      h(
        "div.row",
        sources.length > 1 &&
          Select(
            source.id,
            sources.map(({ id, name }) => [id, name]),
            (id) => choose({ source: id }),
            { id: "drawn-source", "aria-label": "Source" },
          ),
        sources.length === 1 && h("h2", source.name),
        h(
          "div.row.end",
          Action([Icon("undo"), h("span", "Undo")], "undo region", () => changes.undo(step), {
            id: "undo-region",
            "aria-label": "Undo",
            disabled: !step || own.pending.length > 0,
            title: step && `Undo ${step.text}`,
          }),
          Button(
            own.isDrawing ? "Cancel drawing" : [Icon("plus"), "Draw a box"],
            () => {
              own.isDrawing = !own.isDrawing;
            },
            {
              id: "draw",
              class: !regions.length && !own.isDrawing && "primary",
              "aria-pressed": own.isDrawing,
              disabled: !source.frame,
            },
          ),
        ),
      ),
      Canvas(source, regions),
      source.frame && dead && h("div#dead", Banner("warn", `${dead}, so this picture is old.`)),
      h("p.faint.hint", source.frame ? hint(regions) : "Boxes can be drawn once the first picture is here."),
    ),
    h(
      "section.panel.stack",
      h("h2", "Regions ", h("small#saved", { role: "status" }, whatIsSaved(source, regions))),
      regions.length
        ? h(
            "ul#region-list",
            { after: showChosen },
            regions.map((region) => Row(source, region)),
          )
        : h("p.faint", "With no box, the whole picture gets one answer."),
      regions.some((each) => each.from_file) &&
        h("small#fixed", "Dashed boxes are from the configuration file. Only the file can move or delete them."),
      h(
        "div.row",
        Button("Add a box", () => added(changes.add(source.id, [0.35, 0.35, 0.65, 0.65]), !hasFinger()), {
          id: "add-region",
        }),
        Link("Next: teach", linkTo("teach", isUntaught ? { source: source.id } : undefined), {
          class: ["end", regions.length > 0 && isUntaught && "primary"],
        }),
      ),
    ),
  );
}
