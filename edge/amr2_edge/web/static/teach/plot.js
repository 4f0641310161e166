// What a task read in examples that were left out, against the values that they have.
import { h } from "../core/dom.js";

const [LEFT, TOP, SIDE] = [44, 8, 200];

export function Plot({ least, most, unit, points, gaps }) {
  const along = (value) => (SIDE * (value - least)) / (most - least);
  const [x, y] = [(value) => LEFT + along(value), (value) => TOP + SIDE - along(value)];
  const parts = gaps.flatMap(([start, end]) =>
    start < end
      ? [[start, end]]
      : [
          [start, most],
          [least, end],
        ],
  );
  const Text = (text, across, down, anchor) => h("text", { x: across, y: down, "text-anchor": anchor }, String(text));
  const below = TOP + SIDE + 16;
  return h(
    "figure#plot",
    h(
      "svg",
      {
        viewBox: `0 0 ${LEFT + SIDE + TOP} ${below + 4}`,
        role: "img",
        "aria-label": "Its readings against your values",
      },
      parts.map(([start, end]) => h("rect.gap", { x: x(start), y: TOP, width: x(end) - x(start), height: SIDE })),
      h("path", { d: `M${LEFT} ${TOP}v${SIDE}h${SIDE}M${LEFT} ${TOP + SIDE}l${SIDE} -${SIDE}` }),
      points.map(([given, read]) => h("circle", { cx: x(given), cy: y(read), r: 3 })),
      Text(most, LEFT - 6, TOP + 8, "end"),
      Text("read", LEFT - 6, TOP + SIDE / 2, "end"),
      Text(least, LEFT - 6, TOP + SIDE, "end"),
      Text(least, LEFT, below, "start"),
      Text(unit ? `your value, in ${unit}` : "your value", LEFT + SIDE / 2, below, "middle"),
      Text(most, LEFT + SIDE, below, "end"),
    ),
    h("figcaption.faint", "A dot on the line was read rightly.", gaps.length > 0 && " Shaded parts lack examples."),
  );
}
