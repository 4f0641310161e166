// The kinds of task, by the names that the daemon knows them by. Each is one module with:
//
//   question, example   how the form offers it
//   offer               the `code` by which another kind's report advises it, and the `text` of that button
//   taskHint            a name that such a task might have
//   names               the names that the user gives it: { legend, noun, hints, least, reserved }, if it has any
//   Options(options)    fields for the rest of what it needs to know, if there is any
//   optionsOf(options)  what the daemon gets of those, unless they go as they are
//   firstStep           what to do before its first teaching
//   isReady(task)       whether it has examples enough for that
//   refresh(task, all)  fetches what `Examples` needs
//   Examples(task)      the part of Teach in which the user gives them
//   review              only if the review has words of its own for it: { title, answers }, by class
//   editor              only if a picture gets marks or a number, and no class; see teach/marker.js
import { classes } from "./classes.js";
import { readings } from "./readings.js";
import { things } from "./things.js";
import { unusual } from "./unusual.js";

export const KINDS = { classes, things, unusual, readings };

// A task's file may be of a kind that only the terminal can give examples to.
const OTHER = { firstStep: "", isReady: () => true, refresh() {}, Examples: () => null };

export const kindOf = ({ kind }) => KINDS[kind ?? "classes"] ?? OTHER;
