// Regions: the boxes of one source, and their names.
import { h } from "../core/dom.js";
import { choose, linkTo } from "../core/route.js";
import { focusOn, state } from "../core/state.js";
import { Action, Button, Empty, Field, Icon, IconButton, Input, Link, Select } from "../parts/controls.js";
import { added, Canvas } from "./canvas.js";
import * as changes from "./changes.js";

const own = state.regions;
const hasFinger = () => matchMedia("(pointer: coarse)").matches;

function Row(source, region) {
  const { id } = region;
  if (region.from_file) return h("li", { key: id }, h("p", region.region, " ", h("span.pill", "from the file")));
  const type = (text) => {
    own.names[id] = text;
    delete own.refusals[id];
  };
  const onkeydown = ({ key }) => {
    if (key === "Enter" || key === "Escape") delete own.refusals[id];
    if (key === "Enter") changes.rename(source.id, region);
    if (key === "Escape") delete own.names[id];
  };
  const remove = () => {
    changes.remove(source.id, region);
    focusOn("#add-region");
  };
  return h(
    "li",
    { key: id, class: [id === own.selected && "chosen", own.refusals[id] && "wrong"] },
    Input(own.names[id] ?? region.region, type, {
      maxlength: 100,
      dir: "auto",
      "aria-label": "Name of the region",
      "aria-invalid": Boolean(own.refusals[id]),
      enterkeyhint: "done",
      onfocus: () => {
        own.selected = id;
      },
      onblur: () => changes.rename(source.id, region),
      onkeydown,
    }),
    IconButton("bin", `Delete ${region.region}`, remove),
    own.refusals[id] && h("small.bad", { role: "alert" }, `${own.refusals[id]} It is still called “${region.region}”.`),
  );
}

// Only the list scrolls for that, so the picture stays under the finger.
function showSelected(list) {
  const row = list.querySelector(".chosen");
  const isHidden =
    row && (row.offsetTop < list.scrollTop || row.offsetTop + row.offsetHeight > list.scrollTop + list.clientHeight);
  if (isHidden && row !== list.lastShown) list.scrollTop = row.offsetTop;
  list.lastShown = row;
}

function hint(regions) {
  if (own.isDrawing) return "Drag on the picture, from one corner of the new box to the other.";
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
  const isUntaught = source.views.some(({ task }) => !task);
  return h(
    "div.editor",
    h(
      "section.stack",
      h(
        "div.row",
        sources.length > 1 &&
          Field(
            "Source",
            Select(
              source.id,
              sources.map(({ id, name }) => [id, name]),
              (id) => choose({ source: id }),
              { id: "drawn-source" },
            ),
          ),
        sources.length === 1 && h("h2", source.name),
        h(
          "div.row.end",
          Action([Icon("undo"), "Undo"], "undo region", () => changes.undo(step), {
            id: "undo-region",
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
      h("p.faint.hint", source.frame ? hint(regions) : "Boxes can be drawn once the first picture is here."),
    ),
    h(
      "section.panel.stack",
      h(
        "h2",
        "Regions ",
        h("small#saved", { role: "status" }, own.pending.length ? "Saving…" : "Changes are saved at once."),
      ),
      regions.length
        ? h(
            "ul#region-list",
            { after: showSelected },
            regions.map((region) => Row(source, region)),
          )
        : h("p.faint", "With no box, the whole picture gets one answer."),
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
