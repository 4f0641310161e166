// What each task has learnt from a server, and taking that back.
import { ask, button, byId, element, isNews, tell } from "./common.js";

const sentence = (text) => `${/^(it|the|what) /.test(text) ? text[0].toUpperCase() + text.slice(1) : text}.`;

function card({ task, step, time, summary, details }) {
  const undo = (text, everything, done) => button(text, async ({ target }) => {
    target.disabled = true;
    await ask("learning/undo", { method: "POST", json: { task, step, everything } });
    tell(done);
  });
  return element("li", "panel stack",
    element("p", "", element("b", "", task), ` ${summary}.`),
    step !== null && element("small", "", `In use since ${new Date(1000 * time).toLocaleString()}.`),
    ...details.map((line) => element("small", "", sentence(line))),
    step !== null && element("div", "row",
      undo("Undo", false, "The last step is undone."),
      undo("Undo all", true, `“${task}” is as you taught it.`)));
}

export function show(status) {
  const accounts = status.parts.map((part) => part.learning).filter(Boolean);
  byId("learning").hidden = !accounts.length;
  if (isNews(byId("learnt"), accounts)) byId("learnt").replaceChildren(...accounts.map(card));
}
