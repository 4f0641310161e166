// The review: the few pictures that amr2 would like the user to look at.
import { ask, button, byId, counted, element, isNews, picture, tell } from "./common.js";

const REASONS = {
  "both unsure": "The server is not sure of this either.",
  unsure: "amr2 is not sure of this.",
  unfamiliar: "This is like none of the examples.",
  new: "This is a new light or scene.",
  blind: "The camera seems not to see. Answer only if this is a normal picture.",
};
const list = byId("questions");

function card(question) {
  const { id, classes, guess, count } = question;
  const answer = async (label) => {
    for (const each of node.querySelectorAll("button")) each.disabled = true;
    const json = await ask(`review/${id}`, { method: "POST", json: { label } }).finally(() => load(true));
    tell(label === null ? "Passed over." : `Kept as an example of “${label}”. amr2 teaches itself again in a moment.`, button("Undo", async () => {
      await ask(`review/${id}`, { method: "DELETE", json });
      tell("Undone.");
      await load(true);
    }));
  };
  const inOrder = [...classes].sort((a, b) => (b === guess) - (a === guess));
  const node = element("li", "", element("div", "picture", picture(question.picture, `Is this ${guess}?`)),
    element("p", "", element("b", "", `${guess ?? "What is this"}?`), count > 1 && element("small", "", ` and ${count - 1} like it`)),
    element("p", "", element("small", "", REASONS[question.reason])),
    element("small", "", [question.task, question.region ?? question.source_name].join(" · ")),
    element("small", "", new Date(1000 * question.time).toLocaleString()),
    element("div", "row corrections",
      ...inOrder.map((label) => button(label, () => answer(label), label === guess ? "primary" : "")),
      button("Skip", () => answer(null))));
  return Object.assign(node, { questionId: id });
}

// A card that is there keeps its place, so that a tap cannot land on another question.
async function load(isFresh) {
  const questions = await ask("review.json");
  byId("review").hidden = !questions.length;
  byId("review-count").textContent = counted(questions.length, "picture");
  if (!isNews(list, questions.map(({ id, guess, classes }) => [id, guess, classes]).sort()) && !isFresh) return;
  const places = [...list.children].map((node) => node.questionId);
  const placeOf = ({ id }) => (places.includes(id) ? places.indexOf(id) : places.length);
  list.replaceChildren(...questions.sort((a, b) => placeOf(a) - placeOf(b)).map(card));
}

export const show = () => load(false);
