// The pictures that the words have sorted into one class.
//
// Nothing that can be pressed moves or changes its meaning: a group can be confirmed only once the
// sorting has ended, and a confirmed picture keeps its place.
import { h } from "../core/dom.js";
import { counted, quoted } from "../core/text.js";
import { Action, Button, Picture } from "../parts/controls.js";

// `own` has what the user has ticked and confirmed. `change(route, json)` changes the task.
export function Group(task, sorting, group, own, change) {
  const names = new Map(task.class_ids.map((id, place) => [id, task.classes[place]]));
  const labels = new Map(group.pictures.map(({ id, label }) => [id, label]));
  const open = group.pictures.filter(({ label }) => label === null).map(({ id }) => id);
  const chosen = open.filter((id) => own.ticked.has(id));
  const last = own.receipts
    .filter(({ pictures, classId }) => pictures.some((id) => labels.get(id) === names.get(classId)))
    .pop();
  const Confirm = (text, classId, props) =>
    Action(
      text,
      own,
      async () => {
        const reply = await change("labels", { sorting: sorting.id, class_id: classId, pictures: chosen });
        if (reply.action) own.receipts.push({ ...reply, classId });
      },
      { disabled: !chosen.length, ...props },
    );
  const undo = async () => {
    await change("undo", { action: last.action });
    own.receipts = own.receipts.filter((each) => each !== last);
  };
  const tickAll = () => {
    for (const id of open) own.ticked[chosen.length === open.length ? "delete" : "add"](id);
  };
  const hint = !open.length
    ? "All are confirmed."
    : group.is_sure
      ? "Tap any that is wrong to leave it out."
      : "Tap those that are right.";
  return h(
    "div.group",
    { key: `${group.is_sure} ${group.class_id}`, class: sorting.is_running && "running" },
    h(
      "div.top",
      h(
        "div",
        h(
          "h3",
          !group.is_sure && "Perhaps ",
          quoted(names.get(group.class_id)),
          h("small", ` ${counted(group.pictures.length, "picture")}`),
        ),
        h(
          "span",
          { role: "status", class: last ? "good" : "faint" },
          last ? `${last.pictures.length} confirmed as ${quoted(names.get(last.classId))}` : hint,
        ),
      ),
      h(
        "div.row",
        Button(chosen.length < open.length ? "All" : "None", tickAll, { class: "all", disabled: !open.length }),
        Action("Undo", own, undo, { class: "undo", disabled: !last }),
        Confirm(open.length ? `Confirm ${chosen.length || ""}` : "Confirmed", group.class_id, {
          class: "primary confirm",
        }),
      ),
    ),
    h(
      "ul.tiles",
      group.pictures.map(({ id, label }, place) =>
        h(
          "li",
          { key: id },
          Button(
            [Picture(`thumbnails/${id}`, `Picture ${place + 1}`), label !== null && h("small", label)],
            () => own.ticked[own.ticked.has(id) ? "delete" : "add"](id),
            {
              disabled: sorting.is_running || label !== null,
              "aria-pressed": !sorting.is_running && chosen.includes(id),
            },
          ),
        ),
      ),
    ),
    h(
      "div.row.others",
      h("small", "Or the ticked ones are:"),
      [...names]
        .filter(([id]) => id !== group.class_id)
        .map(([id, name]) => Confirm(name, id, { key: id, class: "small" })),
    ),
  );
}
