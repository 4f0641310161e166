// Where the scheduler sent the work, and how much of the deadline that used.
import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { counted, percent } from "../core/text.js";
import { Fold, Picture } from "../parts/controls.js";
import { colourAt, Swatch } from "../parts/frame.js";

// By its place in the set-up, so that it stays the same whichever models have had work.
const colourOf = ({ model }) => colourAt([...state.known.scene.models, model].indexOf(model));
const sum = (values) => values.reduce((total, value) => total + value, 0);
const time = (moment) => new Date(moment).toLocaleTimeString();
const Figure = (value, text) => h("div", h("p.figure", value), h("small", text));

function Period(period) {
  const span = Math.max(1.05 * period.deadline_s, ...period.timeline.map((bar) => bar.end_s));
  const at = (start, end) => ({ left: `${(100 * start) / span}%`, width: `${(100 * (end - start)) / span}%` });
  const Lane = (device) =>
    h(
      "div.lane",
      h("small", device),
      h(
        "div.work",
        period.timeline
          .filter((bar) => bar.device === device)
          .map((bar) =>
            h("span", {
              class: bar.ok ? "bar" : "failed",
              title: `${bar.model}: ${bar.images} ${bar.ok ? "labelled" : "failed"}`,
              style: { ...at(bar.start_s, bar.end_s), background: bar.ok ? colourOf(bar) : null },
            }),
          ),
        h("span.deadline", { style: at(period.deadline_s, period.deadline_s) }),
      ),
    );
  const isLate = period.late > 0 || period.backlog > 0;
  return h(
    "li",
    { key: period.number },
    h(
      "small",
      `${time(1000 * period.time)} · ${counted(period.images, "image")} in `,
      h(
        "span",
        { class: isLate && "bad" },
        `${period.makespan_s.toFixed(2)} of ${period.deadline_s} s`,
        isLate && ", late",
      ),
    ),
    h("div", [...new Set(["edge", ...period.timeline.map((bar) => bar.device).sort()])].map(Lane)),
  );
}

function Result(result) {
  return h(
    "li.card",
    { key: result.id },
    h("div.picture", !result.error && Picture(`thumbnails/${result.id}`)),
    h(
      "div.caption",
      result.error ? h("p.bad", result.error) : h("p", h("b", result.label), ` ${percent(result.confidence)}`),
      h("small", result.model),
      h("small.cut", { title: result.source }, result.source.split("/").pop()),
      h(
        "small",
        result.late && h("span.bad", "late · "),
        `${time(result.time)} · ${result.region ?? result.source_name}`,
      ),
    ),
  );
}

export function Scheduler() {
  const { shares, periods, recent, backlog, on_time_rate: onTime, counted_periods: count } = state.known.status;
  const total = sum(shares.map(({ images }) => images));
  const offloaded = total
    ? sum(shares.filter(({ device }) => device !== "edge").map(({ images }) => images)) / total
    : 0;
  const used = periods.length ? sum(periods.map((each) => each.makespan_s / each.deadline_s)) / periods.length : null;
  const where = offloaded ? `${percent(offloaded)} sent to a server` : "all labelled on this machine";
  const gist = used === null ? "no image yet" : `${percent(used)} of the deadline used · ${where}`;
  return Fold(
    "scheduler",
    ["Scheduler ", h("small", gist)],
    state.now.showsScheduler,
    (isOpen) => {
      state.now.showsScheduler = isOpen;
    },
    () => [
      h(
        "div.figures",
        Figure(onTime === null ? "–" : percent(onTime), `of the last ${counted(count, "period")} on time`),
        Figure(used === null ? "–" : percent(used), "of the deadline used lately"),
        Figure(backlog, "images carried over"),
        h(
          "ul#shares",
          shares.map((share) =>
            h(
              "li",
              Swatch(colourOf(share)),
              h("span", `${share.model} `, h("small", share.device)),
              h("b", percent(share.images / total)),
            ),
          ),
        ),
      ),
      periods.length > 0 && [
        h("h3", "Periods ", h("small", "The line is the deadline.")),
        h("ol#periods", periods.map(Period)),
      ],
      recent.length > 0 && [h("h3", "Recent images"), h("ul.cards#recent", recent.map(Result))],
    ],
  );
}
