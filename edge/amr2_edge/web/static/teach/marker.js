// The dialog in which the user says what one picture after another shows, with marks or a number.
// Teach, History and the review all open it. A kind of task fills it with its `editor`:
//
//   verb                            as in "Tap the new pictures"
//   begin(found, classes)           what a draft first says, given what was found or said before, if anything
//   Large(draft, path, classes)     the picture, if it takes input
//   hint(draft), Controls(draft, classes)
//   answers(said)                   pairs of a button's text and the findings that it saves, or null while it cannot
//   summary(findings)               a few words, such as "3 marks"
//   question(found)                 what the review asks, unless that is "Is this right?"
import { warnOf } from "../core/actions.js";
import { h } from "../core/dom.js";
import { focusOn, redraw, state } from "../core/state.js";
import { Action } from "../parts/controls.js";
import { enlarge } from "../parts/overlays.js";

const drafts = state.teach.drafts;

// A draft that has been changed outlasts the dialog, so closing that by mistake loses nothing.
function draftOf(item) {
  const { editor, classes } = item;
  if (!drafts.has(item.key)) {
    const draft = { said: editor.begin(item.said ?? item.found, classes), earlier: [] };
    drafts.set(item.key, draft);
    draft.isProposed = Boolean(item.found && !item.said);
    draft.isLoading = Boolean(item.propose && !item.said && !item.found);
    if (draft.isLoading)
      item
        .propose()
        .then((found) => Object.assign(draft, { said: editor.begin(found, classes), isProposed: Boolean(found) }))
        .catch(warnOf)
        .finally(() => {
          draft.isLoading = false;
          redraw();
        });
  }
  return drafts.get(item.key);
}

function goOn(shown, item) {
  if (state.enlarged !== shown || shown.items[shown.place] !== item) return;
  if (shown.place + 1 < shown.items.length) shown.place += 1;
  else document.getElementById("enlarged").dispatchEvent(new Event("cancel"));
  focusOn("#enlarged :is(#tap, input)");
}

// Each item has a `key`, a `path` and a `title`, and perhaps what the user has `said` of it, what was
// `found` in it, or a way to `propose` that. Its `editor`, `classes` and `save(findings)` are its task's.
// `others` are more buttons, as { text: work }.
export function openMarker(items, place) {
  for (const [key, draft] of drafts) if (!draft.earlier.length) drafts.delete(key);
  enlarge(items, place, (item) => {
    const [{ editor, classes }, draft, shown] = [item, draftOf(item), state.enlarged];
    const Finish = (text, work, props) =>
      Action(
        text,
        "marker",
        async () => {
          await work();
          goOn(shown, item);
          drafts.delete(item.key);
        },
        props,
      );
    const Answer = ([text, findings], order) =>
      Finish(
        text,
        async () => {
          await item.save(findings);
          item.said = findings;
        },
        { class: !order && "primary", disabled: draft.isLoading || !findings },
      );
    return {
      picture: item.path,
      large: editor.Large?.(draft, item.path, classes),
      title: item.title,
      more: [
        h("p.faint#hint", draft.isLoading ? "Looking at it…" : editor.hint(draft)),
        editor.Controls(draft, classes),
        h(
          "div.row#save",
          editor.answers(draft.said).map(Answer),
          Object.entries(item.others ?? {}).map(([text, work]) => Finish(text, work, { class: "quiet" })),
        ),
      ],
    };
  });
}
