// Set-up: the cameras, outputs, alerts and servers, from the file and from this page.
import { act, askUser, isBusy, refusal, tell } from "../core/actions.js";
import { ask, load, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { choose } from "../core/route.js";
import { state } from "../core/state.js";
import { counted, duration, quoted, sentence } from "../core/text.js";
import { Action, Banner, Button, Field, Fold, Form, Heading, Icon, Input, Picture } from "../parts/controls.js";
import { Backup } from "./backup.js";
import { addEntry, EntryForm, editEntry } from "./form.js";
import { TYPES } from "./kinds.js";

const SECTIONS = {
  sources: { title: "Cameras", hint: "Where the pictures come from.", add: "Add a camera", icon: "camera" },
  outputs: {
    title: "Home Assistant and webhooks",
    hint: "Where states and events are sent.",
    add: "Add an output",
    icon: "send",
  },
  alerts: { title: "Alerts", hint: "An event when a state has lasted too long.", add: "Add an alert", icon: "bell" },
  servers: {
    title: "Servers",
    hint: "A PC with larger models makes answers better, and knows words. amr2 works without one.",
    add: "Add a server",
    icon: "server",
  },
};
const own = state.setup;

// What was said of a backup, such as that a password is missing, holds only for the set-up of then.
function dropOutdatedBackup() {
  if (!own.backup || own.backup.doing) return;
  const revisions = String(state.known.setup.entries.map(({ revision }) => revision));
  own.backup.revisions ??= revisions;
  if (own.backup.revisions !== revisions) own.backup = null;
}

export async function refresh() {
  await load("setup");
  const { add } = state.route.query;
  if (state.route.tab !== "setup" || !add) return;
  if (SECTIONS[add] && state.known.setup.is_allowed) addEntry(add);
  choose({ add: null });
}

function whatGoesWith({ name, source_id: sourceId }) {
  const views = state.known.scene.sources.find(({ id }) => id === sourceId)?.views ?? [];
  const boxes = views.filter(({ id }) => id !== null).length;
  const alerts = state.known.setup.entries.filter(
    (each) => each.kind === "alerts" && !each.from_file && each.values.source === name,
  ).length;
  const own = [boxes && counted(boxes, "region"), alerts && counted(alerts, "alert")].filter(Boolean);
  return own.length ? `Its ${own.join(" and ")} ${boxes + alerts > 1 ? "go" : "goes"} with it. ` : "";
}

async function bringBack({ kind, id, name }) {
  await post(`setup/${kind}/${id}/restore`).finally(() => reload("setup", "scene", "status"));
  tell(`${quoted(name)} is back.`);
}

async function remove(entry) {
  const { kind, id, name, revision } = entry;
  const isSure =
    kind !== "sources" ||
    (await askUser(
      `Remove ${quoted(name)}?`,
      `${whatGoesWith(entry)}Its sensors stop, in Home Assistant too. Its history and your examples stay. ` +
        "You can bring it back until amr2 restarts.",
      [{ text: "Remove", value: true, look: "danger" }],
    ));
  if (!isSure) return;
  await ask(`setup/${kind}/${id}`, { method: "DELETE", json: { revision } }).finally(() =>
    reload("setup", "scene", "status"),
  );
  tell(`Removed ${quoted(name)}.`, { Undo: () => bringBack(entry) });
}

function Removed() {
  const { removed, is_allowed: isAllowed } = state.known.setup;
  const Row = (entry) =>
    h(
      "li.row",
      { key: entry.id },
      Icon(SECTIONS[entry.kind].icon),
      h("span.grow", entry.name, entry.alerts > 0 && h("small", ` with ${counted(entry.alerts, "alert")}`)),
      Action("Bring back", `restore ${entry.id}`, () => bringBack(entry), {
        class: "small",
        "aria-label": `Bring back ${entry.name}`,
      }),
    );
  const set = (isOpen) => {
    own.showsRemoved = isOpen;
  };
  return (
    isAllowed &&
    removed.length > 0 &&
    Fold("removed", ["Removed ", h("small", "kept until amr2 restarts")], own.showsRemoved, set, () =>
      h("ul.stack", removed.map(Row)),
    )
  );
}

function summaryOf({ kind, address, values, detail }) {
  if (kind === "alerts") {
    const view = quoted(values.region ?? values.source);
    const subject = values.count ? `the count of ${quoted(values.count)} in ${view}` : view;
    const limit = typeof values.above === "number" ? `above ${values.above}` : `below ${values.below}`;
    return `When ${subject} has been ${values.state ? quoted(values.state) : limit} for ${duration(values.after)}`;
  }
  return [TYPES[values.type]?.title, address, detail].filter(Boolean).join(" · ");
}

function Entry(entry) {
  const { kind, id, name, problem, from_file: isFromFile } = entry;
  if (own.forms[id]) return h("li", { key: id }, EntryForm(id));
  const source = kind === "sources" && state.known.scene.sources.find((each) => each.id === entry.source_id);
  const stamp = source?.frame_time && Math.floor(source.frame_time / 60); // a minute old is new enough here
  return h(
    "li.panel.entry",
    { key: id ?? `file ${name}` },
    h(
      "div.badge",
      stamp
        ? Picture(`frame.jpg?${new URLSearchParams({ source: source.name, v: stamp })}`)
        : Icon(entry.values.type === "folder" ? "folder" : SECTIONS[kind].icon),
    ),
    h(
      "div.grow",
      h(
        "p",
        h("b", name),
        " ",
        isFromFile &&
          h(
            "span.pill",
            { title: "It cannot be changed here." },
            entry.from_home_assistant ? "from Home Assistant" : "from the file",
          ),
      ),
      h("p.faint", summaryOf(entry)),
      problem && h("p.bad", sentence(problem)),
    ),
    !isFromFile &&
      state.known.setup.is_allowed &&
      h(
        "div.row",
        Button("Change", () => editEntry(entry), { class: "quiet", "aria-label": `Change ${name}` }),
        Action("Remove", `remove ${id}`, () => remove(entry), { class: "quiet", "aria-label": `Remove ${name}` }),
      ),
  );
}

function Section([kind, { title, hint, add }]) {
  const { entries, is_allowed: isAllowed } = state.known.setup;
  const listed = entries.filter((entry) => entry.kind === kind);
  const orphans = Object.keys(own.forms).filter(
    (key) => own.forms[key].kind === kind && !listed.some(({ id }) => id === key),
  );
  const isFirst = kind === "sources" && !listed.length;
  const canAdd = isAllowed && !own.forms[kind] && (kind !== "alerts" || state.known.scene.sources.length > 0);
  return h(
    "section",
    { key: kind, id: kind },
    Heading(
      title,
      hint,
      canAdd && Button([Icon("plus"), add], () => addEntry(kind), { id: `add-${kind}`, class: isFirst && "primary" }),
    ),
    h(
      "ul.stack",
      listed.map(Entry),
      orphans.map((key) => h("li", { key }, EntryForm(key))),
    ),
  );
}

function Retention() {
  const { retention, is_allowed: isAllowed } = state.known.setup;
  const kept = retention.days
    ? `Results and events are kept for ${duration(86400 * retention.days)}.`
    : "Results and events are kept for ever.";
  const form = own.retention;
  const save = async () => {
    const days = form.text.trim() ? Number(form.text.replace(",", ".")) : null;
    if (days !== null && !(days > 0)) throw refusal("Give a number of days, or leave it empty to keep everything.");
    const isShorter = days !== null && days < (retention.days ?? Infinity);
    if (
      isShorter &&
      !(await askUser(
        "Delete older history?",
        `Results and events older than ${duration(86400 * days)} will be deleted for good.`,
        [{ text: "Delete them", value: true, look: "danger" }],
      ))
    )
      return;
    await ask("setup/retention", { method: "PUT", json: { days } }).finally(() => reload("setup"));
    own.retention = null;
  };
  return h(
    "section#retention",
    Heading(
      "History",
      [kept, " ", retention.from_file && h("span.pill", "from the file")],
      isAllowed &&
        !retention.from_file &&
        !form &&
        Button("Change", () => {
          own.retention = { text: String(retention.days ?? "") };
        }),
    ),
    form &&
      Form(
        { class: "panel stack" },
        () =>
          act(form, save, (error) => {
            form.error = error.message;
          }),
        Field(
          "Days to keep",
          Input(form.text, (text) => Object.assign(form, { text, error: null }), { inputmode: "decimal" }),
          "Leave it empty to keep everything. Your examples are always kept.",
          form.error,
        ),
        h(
          "div.row",
          h("button.primary", { "aria-disabled": isBusy(form) || null }, "Save"),
          Button("Cancel", () => {
            own.retention = null;
          }),
        ),
      ),
  );
}

export function view() {
  if (!state.known.setup) return h("p.loading", "Loading…");
  dropOutdatedBackup();
  return h(
    "div.stack.loose.narrow",
    !state.known.setup.is_allowed &&
      Banner(
        "info",
        "The configuration file has switched off changes here. To allow them, remove “setup = false” under [web].",
      ),
    Object.entries(SECTIONS).map(Section),
    Removed(),
    Retention(),
    Backup(),
    state.known.setup.is_app &&
      h(
        "section#file",
        Heading(
          "Configuration file",
          "For what this page cannot set. It is edge.toml, in amr2's folder under app_configs. Open it with the " +
            "Samba or Studio Code Server app, and restart amr2 afterwards.",
        ),
      ),
  );
}
