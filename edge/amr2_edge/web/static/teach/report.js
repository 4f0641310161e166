// A teaching's report: one verdict, the confusions as a small picture, and what to do next.
import { h } from "../core/dom.js";
import { percent, quoted, sentence } from "../core/text.js";
import { Icon } from "../parts/controls.js";
import { Plot } from "./plot.js";

const MOST_WITH_FIGURES = 6;
const ICONS = { good: "good", fair: "info", poor: "warn", unmeasured: "info" };

function Confusion({ classes, shares }) {
  const hasFigures = classes.length <= MOST_WITH_FIGURES;
  const Cell = (row) => (share, column) =>
    h(
      "td",
      {
        class: [row === column ? "right" : "wrong", share >= (row === column ? 0.6 : 0.3) && "strong"],
        style: { "--share": String(row === column ? share : Math.min(1, 2 * share)) },
        title:
          `${percent(share)} of ${quoted(classes[row])} ` +
          (row === column ? "come out right" : `are taken for ${quoted(classes[column])}`),
      },
      h("span", { class: !hasFigures && "unseen" }, share >= 0.005 ? percent(share) : "·"),
    );
  return h(
    "div.scrolls",
    h(
      "table#confusion",
      { class: [!hasFigures && "dense", classes.length > 3 && "many"] },
      h("caption", "What each answer is taken for"),
      h(
        "thead",
        h(
          "tr",
          h("td"),
          classes.map((name) => h("th", { scope: "col", title: name }, h("span", name))),
        ),
      ),
      h(
        "tbody",
        shares.map((row, place) =>
          h("tr", h("th", { scope: "row", title: classes[place] }, h("span", classes[place])), row.map(Cell(place))),
        ),
      ),
    ),
  );
}

// `offer` is a button that belongs to what to do next.
export function Report({ verdict, confusion, plot, next_steps: steps, notes }, offer) {
  return (
    verdict &&
    h(
      "div#report",
      h(
        "div.verdict",
        { class: verdict.level },
        Icon(ICONS[verdict.level]),
        h("div", h("h3", verdict.headline), h("p", verdict.detail)),
      ),
      confusion && Confusion(confusion),
      plot && Plot(plot),
      h(
        "div.next",
        steps.length > 0 && [
          h("h3", "What to do next"),
          h(
            "ul",
            steps.map((step) => h("li", sentence(step))),
          ),
        ],
        offer && h("div.row", offer),
        notes.map((note) => h("p.faint", sentence(note))),
      ),
    )
  );
}
