// Whether a source's picture is live, and how old it is.
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { ago } from "../core/text.js";
import { daemonTime } from "../core/watching.js";

const STUCK_AFTER_S = 6;
const DEAD = { offline: "The camera does not answer", frozen: "The camera is frozen", paused: "It is paused" };

export const isStuck = () => state.known.pulse.overdue_s > STUCK_AFTER_S + state.known.status.period_s;

// Why no new picture comes, if none does.
export const whyDead = (source) =>
  state.silence ? "amr2 does not answer" : isStuck() ? "amr2 is stuck" : DEAD[source.cause];

// It lies over the source's frame.
export function Age(source) {
  if (!source.frame_time) return null;
  const age = ago(daemonTime() - source.frame_time);
  return whyDead(source)
    ? h("span.age", `last picture ${age}`)
    : h("span.age", { class: source.is_live && "live" }, age);
}
