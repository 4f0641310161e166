// The pictures that a teaching is in doubt about: changed answers, suspected examples and errors.
import { tell, tellUndone } from "../core/actions.js";
import { post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { fromTo, quoted } from "../core/text.js";
import { Action, Button, Heading, Picture } from "../parts/controls.js";
import { enlarge } from "../parts/overlays.js";

const change = (task, route, json) => post(`tasks/${task.id}/${route}`, json).finally(() => reload("tasks"));

async function label(task, image, name) {
  const { action } = await change(task, "labels", { label: name, examples: [image] });
  if (!action) return tell("It was so already, and nothing has changed.");
  tell(name === null ? "Taken out of the examples." : `It is an example of ${quoted(name)} now.`, {
    Undo: async () => tellUndone(await change(task, "undo", { action })),
  });
}

async function dismiss(task, image) {
  await change(task, "dismiss", { image, dismissed: true });
  tell("Dismissed. It will not be shown again.", {
    Undo: async () => tellUndone(await change(task, "dismiss", { image, dismissed: false })),
  });
}

async function discard(task) {
  const set = (discarded) => change(task, "discard", { action: task.held, discarded });
  await set(true);
  tell("Discarded. The earlier teaching stays in use, and your examples stay too.", {
    Undo: async () => tellUndone(await set(false)),
  });
}

// Each item has an `image`, a `title`, a `text`, and `answers`: pairs of a button's text and a class.
function Cards(task, items) {
  const describe = ({ image, title, text }) => ({ picture: `examples/${image}`, title, more: h("p", text) });
  return h(
    "ul.cards.strip",
    items.map(({ image, title, text, answers }, place) =>
      h(
        "li.card",
        { key: image },
        Button(Picture(`examples/${image}`, `Enlarge: ${title}`), () => enlarge(items, place, describe), {
          class: "picture",
        }),
        h(
          "div.caption",
          h("b", title),
          h("small", text),
          h(
            "div.answers",
            answers.map(([words, name]) => Action(words, `doubt ${image}`, () => label(task, image, name))),
            Action("Dismiss", `doubt ${image}`, () => dismiss(task, image), { class: "quiet" }),
          ),
        ),
      ),
    ),
  );
}

export function Doubts(task) {
  const changes = task.changes.map(({ image, where, before, after }) => ({
    image,
    title: fromTo(before, after ?? "unknown"),
    text: `${where}. It really is:`,
    answers: task.classes.map((name) => [name, name]),
  }));
  const examples = [
    ...task.suspects.map(({ image, label: own, looks_like: other }) => ({
      image,
      title: "Perhaps mislabelled",
      text: `It is in ${quoted(own)}, but looks like ${quoted(other)}.`,
      answers: [[`Move to ${other}`, other]],
    })),
    ...task.mistakes.map(({ image, label: own, taken_for: other }) => ({
      image,
      title: `Taken for ${quoted(other)}`,
      text: `If it is ${quoted(own)}, add more like it.`,
      answers: [[`Move to ${other}`, other]],
    })),
  ];
  return [
    (changes.length > 0 || task.held) &&
      h(
        "section#changes",
        Heading(
          task.held ? "This teaching would change these answers" : "This teaching has changed these answers",
          "If any is wrong, give its right answer and teach again.",
          task.held && [
            Action("Use it as it is", `held ${task.id}`, () =>
              change(task, "undo", { action: task.held, undone: false }),
            ),
            Action("Discard it", `held ${task.id}`, () => discard(task)),
          ],
        ),
        Cards(task, changes),
      ),
    examples.length > 0 &&
      h(
        "section#doubts",
        Heading("Examples that it gets wrong", "Move any that has the wrong answer, and dismiss the rest."),
        Cards(task, examples),
      ),
  ];
}
