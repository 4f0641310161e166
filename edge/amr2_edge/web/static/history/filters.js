// The History's filters. They are kept in the address, so a reload or a bookmark has them too.
import { address } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { choose, go } from "../core/route.js";
import { state } from "../core/state.js";
import { Button, Check, Choices, Field, Form, Link, Select } from "../parts/controls.js";

const MORE = ["least", "most", "since", "since_time", "until", "until_time"];
const NAMES = ["source", "region", "label", "pictures", ...MORE];

// This browser's time zone by its name, and by its offset for a daemon that does not know the name.
function zone() {
  const minutes = -new Date().getTimezoneOffset();
  const offset = new Date(Math.abs(minutes) * 60000).toISOString().slice(11, 16);
  return `${Intl.DateTimeFormat().resolvedOptions().timeZone},${minutes < 0 ? "-" : "+"}${offset}`;
}

export const isFiltered = () => NAMES.some((name) => state.route.query[name]);
export const clearFilters = () => go("history", { show: state.route.query.show });

// What to ask the daemon.
export function wanted() {
  const given = state.route.query;
  const moment = (name) =>
    given[name] && given[`${name}_time`] ? `${given[name]}T${given[`${name}_time`]}` : given[name];
  // Each record shows a rounded percentage, and the limits go by that.
  const share = (text, rounding) => text && Math.min(Math.max((Number(text) + rounding) / 100, 0), 1);
  const query = {
    source_name: given.source,
    region: given.region,
    label: given.label,
    with_picture: given.pictures && "true",
    min_confidence: share(given.least, -0.5),
    max_confidence: share(given.most, 0.499),
    by: "taken",
    zone: zone(),
    taken_since: moment("since"),
    taken_until: moment("until"),
  };
  return { kind: given.show === "results" ? "results" : "events", query };
}

export function Filters() {
  const { query } = state.route;
  const known = state.known.filters ?? {};
  const Menu = (label, name, values = [], more = {}) =>
    Field(
      label,
      Select(
        query[name] ?? "",
        [["", "Any"], ...[...new Set([...values, query[name]])].filter(Boolean).map((value) => [value, value])],
        (value) => choose({ [name]: value, ...more }),
        { name },
      ),
    );
  // A date that is half typed is no value yet, so the field is left alone while it has the focus.
  const Typed = (label, name, props) =>
    Field(
      label,
      h("input", {
        name,
        ...props,
        onchange: ({ target }) => choose({ [name]: target.value }),
        after: (node) => {
          if (node !== document.activeElement) node.value = query[name] ?? "";
        },
      }),
    );
  const showsMore = state.history.showsMore || MORE.some((name) => query[name]);
  const { kind, query: asked } = wanted();
  return Form(
    { id: "filters", class: "panel stack" },
    () => {},
    h(
      "div.fields",
      Choices(
        "Show",
        kind,
        [
          ["events", "Events and visits"],
          ["results", "Every result"],
        ],
        (show) => choose({ show: show === "results" && show }),
      ),
      Menu("Source", "source", known.source_name, { region: null }),
      (query.region || known.region?.length > 0) &&
        Menu("Region", "region", query.source ? known.regions_of?.[query.source] : known.region),
      Menu("Answer", "label", known.label),
    ),
    showsMore &&
      h(
        "div.fields.more",
        {
          oninput: () => {
            state.history.showsMore = true;
          },
        },
        Typed("Taken from", "since", { type: "date", max: "9999-12-31" }),
        Typed("From time", "since_time", { type: "time", disabled: !query.since }),
        Typed("Taken until", "until", { type: "date", max: "9999-12-31" }),
        Typed("Until time", "until_time", { type: "time", disabled: !query.until }),
        Typed("At least % sure", "least", { type: "number", min: 0, max: 100 }),
        Typed("At most % sure", "most", { type: "number", min: 0, max: 100 }),
      ),
    h(
      "div.row",
      Check("Only with a picture", Boolean(query.pictures), (isOn) => choose({ pictures: isOn && "only" }), {
        name: "pictures",
      }),
      h(
        "div.row.end",
        isFiltered() && Button("Clear filters", clearFilters, { class: "quiet" }),
        !showsMore &&
          Button(
            "More filters",
            () => {
              state.history.showsMore = true;
            },
            { class: "quiet", id: "more-filters" },
          ),
        Link("Download CSV", address(`${kind}.csv`, { ...asked, for: "spreadsheet" }), {
          id: "csv",
          download: true,
          class: "quiet",
        }),
      ),
    ),
  );
}
