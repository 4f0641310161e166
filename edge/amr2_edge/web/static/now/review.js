// The review: the few pictures that amr2 would like the user to look at.
import { tell, tellUndone } from "../core/actions.js";
import { ask, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { counted, dotted, moment, quoted } from "../core/text.js";
import { Action, Button, Heading, Picture } from "../parts/controls.js";
import { enlarge } from "../parts/overlays.js";

const REASONS = {
  "both unsure": "The server is not sure of this either.",
  unsure: "amr2 is not sure of this.",
  unfamiliar: "This is like none of the examples.",
  new: "This is a new light or scene.",
  blind: "The camera seems not to see. Answer only if this is a normal picture.",
  check: "A check, drawn at random. Your answer shows how often amr2 is right.",
};

async function answer({ id }, label) {
  const json = await post(`review/${id}`, { label }).finally(() => reload("review", "status"));
  const Undo = async () =>
    tellUndone(
      await ask(`review/${id}`, { method: "DELETE", json: { task: json.task, action: json.action } }).finally(() =>
        reload("review", "status"),
      ),
    );
  tell(
    label === null ? "Passed over." : `Kept as an example of ${quoted(label)}. amr2 teaches itself again in a moment.`,
    { Undo },
  );
}

const titleOf = ({ guess }) => (guess ? `Is this ${quoted(guess)}?` : "What is this?");

const describe = (question) => ({
  picture: question.picture,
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
    Action(text, `review ${id}`, () => answer(question, label), { key: JSON.stringify(label), class: look });
  return h(
    "li.card",
    { key: id },
    Button(Picture(question.picture, `Enlarge: ${titleOf(question)}`), () => enlarge(all, place, describe), {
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
        inOrder.map((label) => choice(label, label, label === guess && "primary")),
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
