// What each task has learnt from a server, and taking that back.
import { tell, tellUndone } from "../core/actions.js";
import { post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { moment, quoted, sentence } from "../core/text.js";
import { Action, Heading } from "../parts/controls.js";

function Account({ task, step, time, summary, details }) {
  const undo = (text, everything, done) =>
    Action(text, `learning ${task}`, async () => {
      const reply = await post("learning/undo", { task, step, everything }).finally(() => reload("status"));
      if (reply.changed === false) tellUndone(reply);
      else tell(done);
    });
  return h(
    "li.panel.stack",
    { key: task },
    h("p", h("b", task), ` ${summary}.`),
    h(
      "div",
      step !== null && h("p.faint", `In use since ${moment(1000 * time)}.`),
      details.map((line) => h("p.faint", sentence(line))),
    ),
    step !== null &&
      h(
        "div.row",
        undo("Undo", false, "The last step is undone."),
        undo("Undo all", true, `${quoted(task)} is as you taught it.`),
      ),
  );
}

export function Learning() {
  const accounts = state.known.status.parts.map((part) => part.learning).filter(Boolean);
  return (
    accounts.length > 0 &&
    h(
      "section#learning",
      Heading("Learning from the server", "Your own labels always win."),
      h("ul.stack#learnt", accounts.map(Account)),
    )
  );
}
