// Everything from the daemon goes in as text nodes, so no file name or label can become markup.

export const byId = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const clock = (moment) => new Date(moment).toLocaleTimeString();

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export function button(text, onclick, className = "") {
  return Object.assign(element("button", className, text), { type: "button", onclick: telling(onclick) });
}

// fetch() refuses a URL with a password in it, which a relative one could inherit.
export function address(path, query = {}) {
  const url = new URL(path.replace(/^\//, ""), location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== "" && value != null));
  return url;
}

export async function ask(path, { method = "GET", query, json, file } = {}) {
  const headers = json ? { "Content-Type": "application/json" } : {};
  const body = json ? JSON.stringify(json) : file;
  const reply = await fetch(address(path, query), { method, headers, body, cache: "no-store", signal: AbortSignal.timeout(60000) })
    .catch(() => Promise.reject(new Error("The daemon does not answer. Check that it runs and that this device is on its network.")));
  if (reply.status === 429) {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    return ask(path, { method, query, json, file });
  }
  if (!reply.ok) {
    const { error } = await reply.json().catch(() => ({}));
    throw Object.assign(new Error(error ?? reply.statusText), { isOutdated: reply.status === 409 });
  }
  return reply.json();
}

let noticeTimer;

export function tell(text, ...buttons) {
  byId("notice").replaceChildren(element("span", "", text), ...buttons);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => byId("notice").replaceChildren(), 12000);
}

// An event handler whose failure is shown.
export function telling(handler) {
  return async (...given) => {
    try {
      await handler(...given);
    } catch (error) {
      tell(error.message);
    }
  };
}

// Whether a part of the page shows other data than this. Leaving it alone keeps focus and selection.
const shown = new WeakMap();

export function isNews(node, data) {
  const text = JSON.stringify(data);
  return shown.get(node) !== text && Boolean(shown.set(node, text));
}

export function fill(select, options) {
  if (!isNews(select, options)) return;
  const chosen = select.value;
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  if (options.some(([value]) => String(value) === chosen)) select.value = chosen;
}

export function picture(path, alt = "") {
  return Object.assign(new Image(), { alt, src: address(path), loading: "lazy" });
}

export function place(node, [left, top, right, bottom]) {
  const share = (value) => `${100 * value}%`;
  Object.assign(node.style, { left: share(left), top: share(top), width: share(right - left), height: share(bottom - top) });
  return node;
}

export function showFrame(frame, source) {
  if (!frame.querySelector("img")) frame.prepend(Object.assign(new Image(), { draggable: false }));
  const image = frame.querySelector("img");
  frame.classList.toggle("blank", !source.frame);
  image.alt = source.frame ? `The latest frame of ${source.name}` : "";
  if (source.frame && isNews(image, [source.name, source.frame])) image.src = address("frame.jpg", { source: source.name, v: source.frame });
}
