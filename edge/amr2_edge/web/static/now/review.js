// The review: the few pictures that amr2 would like the user to look at.
import { tell, tellUndone } from "../core/actions.js";
import { ask, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { counted, dotted, moment, quoted } from "../core/text.js";
import { kindOf } from "../kinds/kinds.js";
import { Action, Button, Heading } from "../parts/controls.js";
import { inPicture, MarkedPicture } from "../parts/marks.js";
import { enlarge } from "../parts/overlays.js";
import { promiseTeaching } from "../teach/awaited.js";
import { openMarker } from "../teach/marker.js";

const REASONS = {
  "both unsure": "The server is not sure of this either.",
  unsure: "amr2 is not sure of this.",
  unusual: "amr2 finds this unusual.",
  unfamiliar: "This is like none of the examples.",
  new: "This is a new light or scene.",
  blind: "The camera seems not to see. Answer only if this is a normal picture.",
  check: "A check, drawn at random. Your answer shows how often amr2 is right.",
};

// `given` has a `label`, which is null to pass the question over, or else `findings`.
async function answer({ id }, given) {
  const json = await post(`review/${id}`, given).finally(() => reload("review", "status"));
  const Undo = async () =>
    tellUndone(
      await ask(`review/${id}`, { method: "DELETE", json: { task: json.task, action: json.action } }).finally(() =>
        reload("review", "status"),
      ),
    );
  const kept = given.findings ? "Kept as an example" : `Kept as an example of ${quoted(given.label)}`;
  if (json.action) promiseTeaching(json.task, `${kept}. amr2 teaches itself again in a moment.`, { Undo });
  else tell(given.label === null ? "Skipped." : "That is an example already.", { Undo });
}

const foundIn = ({ findings }) => findings && inPicture(findings);

function titleOf(question) {
  const { editor, review } = kindOf(question);
  if (editor) return editor.question?.(question.findings) ?? "Is this right?";
  if (review) return review.title;
  return question.guess ? `Is this ${quoted(question.guess)}?` : "What is this?";
}

// The user goes through all the questions that are answered in this way, beginning with this one.
function correct(question, all) {
  const own = all.filter((each) => kindOf(each).editor);
  const itemOf = (each) => ({
    key: each.id,
    path: each.picture,
    title: REASONS[each.reason],
    found: foundIn(each),
    editor: kindOf(each).editor,
    classes: each.classes,
    save: (findings) => answer(each, { findings }),
    others: { Skip: () => answer(each, { label: null }) },
  });
  openMarker(own.map(itemOf), own.indexOf(question));
}

const describe = (question) => ({
  picture: question.picture,
  found: foundIn(question),
  classes: question.classes,
  title: titleOf(question),
  details: [
    ["Why", REASONS[question.reason]],
    ["Task", question.task],
    ["Source", question.source_name],
    ["Region", question.region],
    ["Seen", moment(1000 * question.time)],
  ],
});

function Card(question, place, all) {
  const { id, classes, guess, count } = question;
  const inOrder = [...classes].sort((a, b) => (b === guess) - (a === guess));
  const choice = (text, label, look) =>
    Action(text, `review ${id}`, () => answer(question, { label }), { key: JSON.stringify(label), class: look });
  const { editor, review } = kindOf(question);
  const open = () => (editor ? correct(question, all) : enlarge(all, place, describe));
  return h(
    "li.card",
    { key: id },
    Button(MarkedPicture(question.picture, `Enlarge: ${titleOf(question)}`, foundIn(question), classes), open, {
      class: "picture",
    }),
    h(
      "div.caption",
      h("b", titleOf(question)),
      h(
        "small",
        REASONS[question.reason],
        count > 1 && ` There ${count > 2 ? "are" : "is"} ${count - 1} more like it.`,
      ),
      h("small", dotted(question.region ?? question.source_name, moment(1000 * question.time))),
      h(
        "div.answers",
        editor
          ? Button("Check it", open, { class: "primary" })
          : inOrder.map((label) => choice(review?.answers[label] ?? label, label, label === guess && "primary")),
        choice("Skip", null, "quiet"),
      ),
    ),
  );
}

// A card keeps its place among the others, so that a tap cannot land on another question.
export function Review() {
  const found = new Map((state.known.review ?? []).map((each) => [each.id, each]));
  state.now.reviewOrder = [...new Set([...state.now.reviewOrder, ...found.keys()])].filter((id) => found.has(id));
  return (
    found.size > 0 &&
    h(
      "section#review",
      Heading([h("span#review-count", counted(found.size, "picture")), " to review"], "Your answers teach it."),
      h("ul.cards.strip#questions", state.now.reviewOrder.map((id) => found.get(id)).map(Card)),
    )
  );
}
