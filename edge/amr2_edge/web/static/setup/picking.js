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

// As Home Assistant's app, amr2 needs no address or token for its cameras.
const isOwn = ({ system }) => system === "home-assistant" && state.known.setup.is_app;

function find(form) {
  const { search, system } = form;
  const token = search.token.trim();
  const asked = isOwn(form) ? { system } : { system, url: search.url.trim(), token: token || undefined };
  return act(
    search,
    async () => {
      Object.assign(search, { error: null, found: null });
      const { cameras } = await post("setup/cameras", asked);
      search.found = cameras.map((camera) => ({ ...camera, values: { token, ...camera.values } }));
    },
    (error) => {
      search.error = error.message;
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
      if (form.way !== way) Object.assign(form, { way, typed: {}, search: { url: "", token: "" } });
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
  const { title, placeholder, token: tokenHint } = SYSTEMS[system];
  const set = (name) => (text) => Object.assign(search, { [name]: text, found: null });
  return Form(
    { key: system, class: "panel stack editing" },
    () => find(form),
    h("h3", `Cameras of ${title}`),
    !isOwn(form) &&
      Field(
        "Address",
        Input(search.url, set("url"), {
          name: "url",
          placeholder,
          inputmode: "url",
          autocapitalize: "off",
          spellcheck: false,
        }),
      ),
    !isOwn(form) &&
      tokenHint &&
      Field(
        "Token",
        Input(search.token, set("token"), { name: "token", type: "password", autocomplete: "new-password" }),
        tokenHint,
      ),
    isBusy(search) && Progress(`Asking ${title}`),
    search.error && Banner("bad", search.error),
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
