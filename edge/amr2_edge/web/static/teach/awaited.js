// Teachings that were begun away from Teach. A notice promises each, and another tells how it ended.
import { tell, warn } from "../core/actions.js";
import { load } from "../core/daemon.js";
import { go } from "../core/route.js";
import { state } from "../core/state.js";
import { quoted, sentence } from "../core/text.js";

const { awaited } = state.teach;

export function promiseTeaching(taskId, text, offers) {
  tell(text, offers);
  awaited.set(taskId, state.notice);
}

function tellOutcome({ id, name, error, held }, promise) {
  const isPromised = state.notice === promise;
  const undo = isPromised && promise.offers.Undo;
  const offers = undo ? { "Undo the answer": undo } : {};
  const look = () => go("teach", { task: id });
  if (error) warn(`${quoted(name)} could not be taught. ${sentence(error)}`, { ...offers, "Open Teach": look });
  else if (held)
    tell(`The new teaching of ${quoted(name)} is held back, because it would change answers that were sure.`, {
      ...offers,
      "Look at it": look,
    });
  else if (isPromised && !undo) tell(`${quoted(name)} has been taught again.`);
}

// An outcome waits while another notice shows, whose Undo it would take away.
export async function followTeachings() {
  const promised = [...awaited];
  if (!promised.length) return;
  const tasks = await load("tasks");
  for (const [id, promise] of promised) {
    const task = tasks.find((each) => each.id === id);
    if (awaited.get(id) !== promise || task?.is_teaching || (state.notice && state.notice !== promise)) continue;
    awaited.delete(id);
    const isInSight = state.route.tab === "teach" && state.route.query.task === String(id);
    if (task && !isInSight) tellOutcome(task, promise);
  }
}
