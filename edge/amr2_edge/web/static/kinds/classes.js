// The kind of task that gives each picture one of a few answers.
import { Doubts } from "../teach/doubts.js";
import * as labelling from "../teach/labelling.js";
import * as words from "../teach/words.js";

export const classes = {
  question: "Which state is it in?",
  example: "A door is open or closed. You sort a few pictures.",
  taskHint: "garage door",
  names: { legend: "The possible answers", noun: "answer", hints: ["open", "closed"], least: 2 },
  firstStep: "Label about 10 pictures of each answer below, then teach.",
  isReady: (task) => task.is_described || Math.min(...task.counts) >= 2,
  refresh: (task, isAsked) => Promise.all([labelling.refresh(task, isAsked), words.refresh(task)]),
  Examples: (task) => [Doubts(task), words.Words(task), labelling.Labelling(task)],
};
