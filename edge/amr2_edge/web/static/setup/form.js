// The form that adds or changes one camera, output, alert or server, and tries it before it is saved.
//
// Secrets are never sent to the page. An empty field keeps the stored one.
import { act, askUser, isBusy, refusal, tell } from "../core/actions.js";
import { ask, newId, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { go } from "../core/route.js";
import { focusOn, state } from "../core/state.js";
import { quoted, sentence } from "../core/text.js";
import { Banner, Button, Check, Field, Form, Input, Progress, Select } from "../parts/controls.js";
import { APPLIES, afterPicking, PICKS, PLAIN, TYPES } from "./kinds.js";
import { Discovery, Ways } from "./picking.js";

const forms = state.setup.forms;
const shapeOf = (form) => PLAIN[form.kind] ?? TYPES[form.type];
const fieldsOf = (form) => state.known.setup.forms[form.type ?? form.kind] ?? [];
const optionsOf = ({ name, options }, values) => options ?? PICKS[name].options(values, state.known);
const applies = (name, values) => APPLIES[name]?.(values) ?? true;

export function addEntry(kind) {
  forms[kind] ??= { kind, id: newId(), typed: {}, dropped: [] };
  focusOn(`#${kind} li:last-child form :is(input, .way)`);
}

export function editEntry(entry) {
  const form = {
    kind: entry.kind,
    id: entry.id,
    entry,
    type: entry.values.type,
    typed: {},
    dropped: [],
  };
  const lacking = fieldsOf(form).filter(({ name }) => entry.lacks.includes(name));
  form.showsMore = lacking.some((field) => field.is_unusual);
  forms[entry.id] = form;
  focusOn(`#form-${form.id} ${lacking.length ? `[name=${lacking[0].name}]` : "input"}`);
}

// What a field shows: what was typed, or else what is stored, or else its first choice.
function shownValues(form) {
  const values = {};
  for (const field of fieldsOf(form)) {
    const { name, control, initial, scale } = field;
    const stored = field.is_secret
      ? undefined
      : (form.entry?.values[name] ?? (name === "name" ? form.entry?.name : undefined));
    values[name] =
      form.typed[name] ??
      (control === "number" && typeof stored === "number" ? String(stored / scale) : stored) ??
      (form.entry ? "" : (initial ?? ""));
  }
  for (const field of fieldsOf(form).filter(({ control, name }) => control === "select" && !values[name]))
    values[field.name] = optionsOf(field, values)[0]?.[0] ?? "";
  return values;
}

// What to send. A field that is left empty gets the daemon's default.
function valuesOf(form) {
  const [shown, values] = [shownValues(form), form.type ? { type: form.type } : {}];
  for (const { name, control, scale, strips, is_secret: isSecret } of fieldsOf(form)) {
    const text = typeof shown[name] === "string" && (strips || !isSecret) ? shown[name].trim() : shown[name];
    if (control === "check") values[name] = Boolean(text);
    else if (!applies(name, shown)) values[name] = form.entry ? "" : undefined;
    else if (text === "")
      values[name] = (isSecret ? form.dropped.includes(name) : name in form.typed && form.entry) ? "" : undefined;
    else values[name] = control === "number" ? scale * Number(text.replace(",", ".")) : text;
    if (Number.isNaN(values[name])) throw Object.assign(refusal("Give a number here."), { reply: { field: name } });
  }
  return values;
}

// Stands for all that decides whether it connects.
const connectionOf = (form) =>
  JSON.stringify([
    form.type,
    form.dropped,
    fieldsOf(form)
      .filter(({ connects }) => connects)
      .map(({ name }) => shownValues(form)[name]),
  ]);

// The daemon sends a stored secret to another address only if the user says so. Null if they do not.
async function withConsent(form, request) {
  const connection = connectionOf(form);
  try {
    return await request(form.consent === connection);
  } catch (error) {
    if (error.reply.code !== "secrets_would_move") throw error;
    if (
      !(await askUser("Send the saved secret there?", error.message, [
        { text: "Send it there", value: true, look: "danger" },
      ]))
    )
      return null;
    form.consent = connection;
    return request(true);
  }
}

async function tryIt(form) {
  const [connection, values] = [connectionOf(form), valuesOf(form)];
  Object.assign(form, { tried: null, isTrying: true });
  try {
    const outcome = await withConsent(form, (consent) =>
      post(`setup/${form.kind}/try`, { id: form.entry?.id ?? null, values, send_secrets: consent }),
    );
    form.tried = outcome && { ...outcome, connection };
  } finally {
    form.isTrying = false;
  }
}

async function save(key, form) {
  const [{ kind, id, entry }, values] = [form, valuesOf(form)];
  const { example } = fieldsOf(form).find(({ name }) => name === "name");
  if (!values.name)
    throw Object.assign(refusal(`Give it a name, such as ${quoted(example)}.`), { reply: { field: "name" } });
  const request = (consent) =>
    entry
      ? ask(`setup/${kind}/${id}`, {
          method: "PUT",
          json: { revision: form.entry.revision, values, send_secrets: consent },
        })
      : post(`setup/${kind}`, { id, values });
  try {
    const saved = await withConsent(form, request).finally(() => reload("setup", "scene", "status"));
    if (!saved) return;
    delete forms[key];
    if (document.activeElement.closest(`#form-${id}`)) focusOn(`#add-${kind}`);
    const name = state.known.setup.entries.find((each) => each.id === saved.id)?.name ?? values.name;
    const isNewCamera = !entry && kind === "sources" && form.type !== "folder";
    if (isNewCamera && state.route.tab === "setup") go("regions", { source: saved.source_id });
    tell(
      isNewCamera
        ? `${quoted(name)} is added. Now draw a box around what you want to watch.`
        : `${quoted(name)} is saved.`,
    );
  } catch (error) {
    // What was typed here stays, and the other fields show what the other page has saved.
    if (error.isOutdated && entry) form.entry = state.known.setup.entries.find((each) => each.id === id) ?? entry;
    throw error;
  }
}

function run(form, work) {
  if (isBusy(form)) return;
  form.error = null;
  act(form, work, (error) => {
    const field = fieldsOf(form).find(({ name }) => name === error.reply?.field);
    form.error = { text: error.message, field: field?.control !== "check" && field?.name };
    form.showsMore ||= field?.is_unusual || (form.picked && field && field.name !== "name");
    if (form.error.field) focusOn(`#form-${form.id} [name=${field.name}]`);
  });
}

const lackOf = ({ name }, { address }) =>
  name === "url"
    ? `The backup kept only ${address}. Type the whole address again.`
    : name === "path"
      ? "The backup's folder cannot be used here. Choose one."
      : "The backup left this out. Type it again.";

function Control(form, field, values) {
  const { name, title, control } = field;
  const set = (value) => {
    Object.assign(form.typed, afterPicking(name, value, values, state.known));
    if (form.error?.field === name) form.error = null;
  };
  if (control === "check") return h("div", { key: name }, Check(title, Boolean(values[name]), set, { name }));
  const isStored = form.entry?.secrets.includes(name) && !form.dropped.includes(name);
  const isLacking = form.entry?.lacks.includes(name) && !form.typed[name];
  const isMasked = field.is_secret && control !== "address";
  const input =
    control === "select"
      ? Select(values[name], optionsOf(field, values), set, { name })
      : Input(values[name], set, {
          name,
          type: isMasked ? "password" : "text",
          inputmode: { number: "decimal", address: "url" }[control],
          autocomplete: isMasked ? "new-password" : "off",
          autocapitalize: "off",
          spellcheck: false,
          placeholder: !isStored ? field.example : isMasked ? "••••••••" : `${form.entry.address}/…`,
        });
  const hint = isStored ? "Saved and hidden. Leave it empty to keep it." : field.help || undefined;
  return h(
    "div",
    { key: name, class: field.is_half && "half" },
    Field(title, input, hint, form.error?.field === name ? form.error.text : isLacking && lackOf(field, form.entry)),
    isStored &&
      isMasked &&
      Button("Forget it", () => form.dropped.push(name), {
        class: "quiet small",
        "aria-label": `Forget the ${title.toLowerCase()}`,
      }),
  );
}

function Outcome(form, { works, message, picture, fingerprint }) {
  const trust = () => {
    form.typed.fingerprint = fingerprint;
    run(form, () => tryIt(form));
  };
  const reveal = (node) => {
    if (node.revealed !== form.tried) node.scrollIntoView({ block: "nearest" });
    node.revealed = form.tried;
  };
  return h(
    "div.stack.tried",
    { after: reveal },
    picture && h("img.preview", { src: picture, alt: "What the camera sees" }),
    Banner(works ? "good" : "bad", sentence(message), fingerprint && Button("Trust this certificate", trust)),
  );
}

function Fields(key, form, cancel) {
  const [fields, { title, cannotBeTried }] = [fieldsOf(form), shapeOf(form)];
  const values = shownValues(form);
  const tried = form.tried?.connection === connectionOf(form) && form.tried;
  const isUnchanged = form.entry && connectionOf(form) === connectionOf({ ...form, typed: {}, dropped: [] });
  const isFailing = form.entry?.problem && !Object.keys(form.typed).length; // a try says what would help
  const isReady = cannotBeTried || tried?.works || (isUnchanged && !tried && !isFailing);
  const busy = { "aria-disabled": isBusy(form) || null };
  const [doTry, doSave] = [() => run(form, () => tryIt(form)), () => run(form, () => save(key, form))];
  const hasMore = fields.some((field) => field.is_unusual);
  return Form(
    { id: `form-${form.id}`, class: "panel stack editing" },
    isReady ? doSave : doTry,
    h("h3", form.entry ? `Change ${quoted(form.entry.name)}` : (form.picked ?? title)),
    h(
      "div.grid",
      fields
        .filter(({ name }) => applies(name, values))
        .filter(
          ({ name, is_unusual: isUnusual }) => form.showsMore || (!isUnusual && !(form.picked && name !== "name")),
        )
        .map((field) => Control(form, field, values)),
    ),
    hasMore &&
      !form.showsMore &&
      h(
        "div",
        Button(
          "More settings",
          () => {
            form.showsMore = true;
          },
          { class: "quiet small more" },
        ),
      ),
    form.isTrying
      ? h("div.stack", { role: "status" }, h("p.faint", "Trying…"), Progress("Trying"))
      : tried && Outcome(form, tried),
    form.error && !form.error.field && Banner("bad", form.error.text),
    h(
      "div.row",
      h(
        "button.primary",
        { ...busy, class: isReady ? "save" : "try" },
        isReady ? "Save" : tried ? "Try again" : "Try it",
      ),
      isReady && !cannotBeTried && Button(tried ? "Try again" : "Try it", doTry, { ...busy, class: "try" }),
      !isReady && tried && Button("Save anyway", doSave, { ...busy, class: "save" }),
      !form.entry &&
        form.type &&
        Button("Back", () => Object.assign(form, { type: null, picked: null, error: null }), { class: "quiet end" }),
      Button("Cancel", cancel, { class: ["quiet cancel", (form.entry || !form.type) && "end"] }),
    ),
  );
}

export function EntryForm(key) {
  const form = forms[key];
  const cancel = () => {
    delete forms[key];
    focusOn(`#add-${form.kind}`);
  };
  const pick = (title, { type, ...typed }) => {
    Object.assign(form, { type, typed, picked: title, showsMore: false });
    focusOn(`#form-${form.id} .primary`);
    run(form, () => tryIt(form));
  };
  if (shapeOf(form)) return Fields(key, form, cancel);
  return form.system ? Discovery(form, pick, cancel) : Ways(form, cancel);
}
