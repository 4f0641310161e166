// The kind of task that is taught from ordinary pictures, and says when something is unusual.
import { tell } from "../core/actions.js";
import { post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { counted } from "../core/text.js";
import { Action, Button, Field, Heading, Picture } from "../parts/controls.js";
import { enlarge } from "../parts/overlays.js";
import { Doubts } from "../teach/doubts.js";
import * as labelling from "../teach/labelling.js";

const SHOWN_OF_EACH = 6;
const { limits } = state.teach;

async function use(task, limit) {
  await post(`tasks/${task.id}/options`, { options: { limit } });
  await post(`tasks/${task.id}/teach`).finally(() => reload("tasks"));
  delete limits[task.id];
  tell("amr2 teaches itself again with this limit.");
}

// The examples that are nearest to the limit keep their places while it moves.
function Limit(task) {
  const saved = task.options.limit ?? 1;
  const limit = limits[task.id] ?? saved;
  const examples = task.report.scores.map(([name, label, score]) => ({
    picture: `examples/${name.split(" ")[1]}`,
    isBad: label === "unusual",
    score: (score * task.report.limit) / limit,
  }));
  const [good, bad] = [false, true].map((isBad) => examples.filter((each) => each.isBad === isBad));
  const over = (own) => own.filter(({ score }) => score > 1).length;
  const shown = examples.filter((each) =>
    [...good.slice(0, SHOWN_OF_EACH), ...bad.slice(-SHOWN_OF_EACH)].includes(each),
  );
  const lookOf = ({ isBad, score }) =>
    score > 1 ? (isBad ? ["good", "caught"] : ["bad", "alarm"]) : isBad ? ["bad", "missed"] : ["good", "passes"];
  const titleOf = (each) => `${each.score.toFixed(2)} ${lookOf(each)[1]}`;
  const describe = (each) => ({ picture: each.picture, title: titleOf(each) });
  const Tile = (each, place) =>
    h(
      "li",
      { key: each.picture },
      Button(Picture(each.picture, "Enlarge"), () => enlarge(shown, place, describe)),
      h("span.pill", { class: lookOf(each)[0] }, titleOf(each)),
    );
  return h(
    "section.panel.stack#limit",
    Heading("The limit", "These examples are nearest to it, scored as if they were new. A score above 1 is unusual."),
    Field(
      `${limit.toFixed(2)} times what the examples give`,
      h("input", {
        type: "range",
        name: "limit",
        min: 0.5,
        max: 2,
        step: 0.01,
        value: limit,
        oninput: ({ target }) => {
          limits[task.id] = Number(target.value);
        },
      }),
      "Move it left to catch more, and right for fewer false alarms.",
    ),
    h(
      "p#at-the-limit",
      { role: "status" },
      `False alarms: ${over(good)} of ${counted(good.length, "ordinary picture")}.`,
      bad.length > 0 && ` Caught: ${over(bad)} of ${counted(bad.length, "bad example")}.`,
    ),
    h("ul.tiles.wide", shown.map(Tile)),
    h(
      "div.row",
      Action("Use this limit", `limit ${task.id}`, () => use(task, limit), {
        id: "use-limit",
        class: "primary",
        disabled: limit === saved,
      }),
    ),
  );
}

export const unusual = {
  question: "Is anything wrong?",
  example: "A flawed part, a wet floor. You show only how it should look.",
  taskHint: "cellar floor",
  firstStep: "Label about 20 ordinary pictures below as “usual”, then teach. Bad examples are not needed.",
  isReady: (task) => task.counts[0] >= 5,
  refresh: labelling.refresh,
  // The limit's own pictures show the examples that it gets wrong.
  Examples: (task) => [
    Doubts({ ...task, mistakes: [] }),
    task.report?.scores.length > 0 && Limit(task),
    labelling.Labelling(task),
  ],
  review: { title: "Is something wrong here?", answers: { usual: "That is fine", unusual: "It is wrong" } },
};
