// The steps before a form: choosing the kind of thing, and picking a camera of another system.
import { act, isBusy } from "../core/actions.js";
import { post } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { focusOn, state } from "../core/state.js";
import { sentence } from "../core/text.js";
import { Banner, Button, Field, Form, Input, Progress } from "../parts/controls.js";
import { SYSTEMS, TYPES, WAYS } from "./kinds.js";

const NO_ROOTS =
  "To add folders here, list the places that they may lie in as folder_roots, under [web] in the configuration file.";
const NOTHING_TYPED = { url: "", token: "", username: "", password: "", fingerprint: "" };
const PLAINLY = { autocapitalize: "off", spellcheck: false };
const MASKED = { type: "password", autocomplete: "new-password" };
const ASKED = {
  url: { title: "Address", props: { ...PLAINLY, inputmode: "url" }, hint: "Its name, or the address of its page." },
  token: {
    title: "Token",
    props: MASKED,
    hint: "Make a long-lived access token in your Home Assistant profile, under Security.",
  },
  username: { title: "User name", props: PLAINLY, hint: "If it asks for one.", isHalf: true },
  password: { title: "Password", props: MASKED, isHalf: true },
};

// As Home Assistant's app, amr2 needs no address or token for its cameras.
const isOwn = ({ system }) => system === "home-assistant" && state.known.setup.is_app;

function find(form) {
  const { search, system } = form;
  const { url, token, username, password, fingerprint } = search;
  const asked = isOwn(form) ? { system } : { system, url, token, username, password, fingerprint };
  return act(
    search,
    async () => {
      Object.assign(search, { error: null, found: null });
      const { cameras } = await post("setup/cameras", asked);
      // The daemon gives a camera the user name only if the system has asked for it.
      search.found = cameras.map(({ title, values }) => ({
        title,
        values: { token, ...(values.username && { password }), ...values },
      }));
      focusOn("#found-cameras button");
    },
    (error) => {
      const { field, fingerprint: offered } = error.reply ?? {};
      const isShown = !isOwn(form) && ["url", ...SYSTEMS[system].asks].includes(field);
      search.error = { text: error.message, field: isShown && field, offered };
      if (isShown || offered) focusOn(`#${form.kind} .editing ${offered ? ".banner button" : `[name=${field}]`}`);
    },
  );
}

export function Ways(form, cancel) {
  const { question, ways } = WAYS[form.kind];
  const { lacks, folder_roots: roots } = state.known.setup;
  const Way = ([way, text]) => {
    const lack = way === "folder" && !roots.length ? NO_ROOTS : lacks[way];
    const take = () => {
      form.error = lack && { text: sentence(lack) };
      if (lack) return;
      if (form.way !== way) Object.assign(form, { way, typed: {}, search: { ...NOTHING_TYPED } });
      Object.assign(form, SYSTEMS[way] ? { system: way } : { type: way });
      if (isOwn(form)) find(form);
      focusOn(`#${form.kind} li:last-child .editing ${isOwn(form) ? "button" : "input"}`);
    };
    return Button([h("b", (SYSTEMS[way] ?? TYPES[way]).title), h("small", lack ? "Not available here." : text)], take, {
      key: way,
      class: ["way", lack && "lacking"],
      "data-way": way,
    });
  };
  return Form(
    { class: "panel stack editing" },
    () => {},
    h("h3", question),
    h("div.ways", Object.entries(ways).map(Way)),
    form.error && Banner("info", form.error.text),
    h("div.row", Button("Cancel", cancel, { class: "quiet cancel end" })),
  );
}

// `pick(title, values)` goes on to the camera's form.
export function Discovery(form, pick, cancel) {
  const { search, system } = form;
  const [{ title, placeholder, asks }, { error }] = [SYSTEMS[system], search];
  const trust = () => {
    search.fingerprint = error.offered;
    find(form);
  };
  const Asked = (name) => {
    const { title: label, props, hint, isHalf } = ASKED[name];
    const set = (text) => {
      Object.assign(search, { [name]: text, found: null });
      if (name === "url") search.fingerprint = "";
      if (name === "url" || error?.field) search.error = null;
    };
    const input = Input(search[name], set, { name, placeholder: name === "url" ? placeholder : null, ...props });
    return h(
      "div",
      { key: name, class: isHalf && "half" },
      Field(label, input, hint, error?.field === name && error.text),
    );
  };
  return Form(
    { key: system, class: "panel stack editing" },
    () => find(form),
    h("h3", `Cameras of ${title}`),
    !isOwn(form) && h("div.grid", ["url", ...asks].map(Asked)),
    isBusy(search) && Progress(`Asking ${title}`),
    error?.offered
      ? Banner("warn", error.text, Button("Trust this certificate", trust))
      : error && !error.field && Banner("bad", error.text),
    search.found?.length === 0 && Banner("info", `${title} has no cameras.`),
    search.found?.length > 0 &&
      h(
        "div.ways#found-cameras",
        search.found.map((camera) =>
          Button(h("b", camera.title), () => pick(camera.title, camera.values), { class: "way" }),
        ),
      ),
    h(
      "div.row",
      h(
        "button",
        { class: !search.found?.length && "primary", "aria-disabled": isBusy(search) || null },
        isOwn(form) ? "Look again" : "List its cameras",
      ),
      Button(
        "Back",
        () => {
          form.system = null;
        },
        { class: "quiet end" },
      ),
      Button("Cancel", cancel, { class: "quiet cancel" }),
    ),
  );
}
