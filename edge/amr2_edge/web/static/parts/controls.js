// The small parts that every tab uses.
import { act, isBusy } from "../core/actions.js";
import { address } from "../core/daemon.js";
import { h } from "../core/dom.js";

const ICONS = {
  now: "M3 8V4h4M17 4h4v4M21 16v4h-4M7 20H3v-4M12 9a3 3 0 1 0 0 6 3 3 0 0 0 0-6",
  history: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 7v5l3.5 2",
  regions: "M3 4h11v9H3zM18 10h3v10H9v-3",
  teach: "M3 4h8l10 10-7 7L3 11zM7.5 8v.1",
  setup: "M3 7h9M18 7h3M15 4v6M3 17h3M12 17h9M9 14v6",
  camera: "M3 8h4l2-3h6l2 3h4v11H3zM12 10a3 3 0 1 0 0 6 3 3 0 0 0 0-6",
  folder: "M3 5h6l2 3h10v11H3z",
  server: "M4 4h16v7H4zM4 13h16v7H4zM8 7.5v.1M8 16.5v.1",
  send: "M4 12h15M13 6l6 6-6 6",
  bell: "M5 17h14l-2-3v-4a5 5 0 0 0-10 0v4zM10 20h4",
  warn: "M12 4 2.5 20h19zM12 10v5M12 17.5v.1",
  info: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 11v6M12 7.5v.1",
  good: "M5 12.5l4.5 4.5L19 7.5",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  close: "M6 6l12 12M18 6 6 18",
  undo: "M8 5 4 9l4 4M4 9h10a5 5 0 0 1 0 10h-3",
  previous: "M15 5l-7 7 7 7",
  next: "M9 5l7 7-7 7",
  bin: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13",
};

export const Icon = (name) =>
  h("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": true }, h("path", { d: ICONS[name] }));

export const Button = (content, onclick, props = {}) => h("button", { type: "button", onclick, ...props }, content);

export const IconButton = (icon, label, onclick, props = {}) =>
  Button(Icon(icon), onclick, { "aria-label": label, title: label, ...props, class: ["quiet square", props.class] });

// A button that asks the daemon. All buttons with one `key` rest while one of them is at work.
// They are not `disabled` for that, which would take the keyboard's focus away.
export const Action = (content, key, work, props = {}) =>
  Button(content, () => act(key, work), { "aria-disabled": isBusy(key) || null, ...props });

export const Link = (content, href, props = {}) => h("a.button", { href, ...props }, content);

export const Picture = (path, alt = "") =>
  h("img", { key: path, loading: "lazy", src: address(path), alt, draggable: false });

// `look` is "bad", "warn", "info" or "good".
export const Banner = (look, text, ...buttons) =>
  h(
    "div.banner",
    { class: look, role: look === "bad" ? "alert" : "status" },
    Icon(look === "bad" ? "warn" : look),
    h("div.text", text),
    buttons.flat().some(Boolean) && h("div.row", buttons),
  );

export const Empty = (icon, title, text, ...buttons) =>
  h("div.empty", Icon(icon), h("h2", title), h("p", text), h("div.row", buttons));

export const Heading = (title, hint, ...buttons) =>
  h("div.heading", h("div", h("h2", title), hint && h("p.faint", hint)), h("div.row", buttons));

export const Field = (label, control, hint, error) =>
  h(
    "label.field",
    { class: error && "wrong" },
    h("span", label),
    control,
    error ? h("small.bad", { role: "alert" }, error) : hint && h("small", hint),
  );

export const Input = (value, set, props = {}) =>
  h("input", { value, autocomplete: "off", oninput: ({ target }) => set(target.value), ...props });

export const Check = (label, checked, set, props = {}) =>
  h(
    "label.check",
    h("input", { type: "checkbox", checked, onchange: ({ target }) => set(target.checked), ...props }),
    h("span", label),
  );

// `options` are pairs of a value and its text.
export const Select = (value, options, set, props = {}) =>
  h(
    "select",
    { value, onchange: ({ target }) => set(target.value), ...props },
    options.map(([each, text]) => h("option", { key: each, value: each }, text)),
  );

export const Choices = (label, chosen, options, set) =>
  h(
    "div.choices",
    { role: "group", "aria-label": label },
    options.map(([value, text]) =>
      Button(text, () => set(value), { key: value, "aria-pressed": value === chosen, "data-value": value }),
    ),
  );

// It is open exactly while the state says so. Its content is made only then.
export const Fold = (id, summary, isOpen, set, content) =>
  h(
    "details.panel",
    { id, open: isOpen },
    h(
      "summary",
      {
        onclick: (event) => {
          event.preventDefault();
          set(!isOpen);
        },
      },
      summary,
    ),
    isOpen && h("div.stack", content()),
  );

export const Form = (props, submit, ...content) =>
  h(
    "form",
    {
      novalidate: true,
      ...props,
      onsubmit: (event) => {
        event.preventDefault();
        submit();
      },
    },
    content,
  );

export const Progress = (label, done, total) =>
  h(
    "div.progress",
    {
      role: "progressbar",
      "aria-label": label,
      "aria-valuenow": total ? done : null,
      "aria-valuemax": total || null,
      class: !total && "endless",
    },
    h("span", { style: { width: total ? `${(100 * done) / total}%` : null } }),
  );
