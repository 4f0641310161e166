// Components describe the page as plain values, and `patch` makes the document match them.
//
// A node that is described again stays the same node, so it keeps its focus, its caret and its
// picture. All text goes in as text nodes, so no file name or label can become markup.

const SVG = "http://www.w3.org/2000/svg";
const LIVE = ["value", "checked"]; // the user changes these too, so they are compared with the node
let afterEvent = () => {};

export function onEveryEvent(callback) {
  afterEvent = callback;
}

// h("li.card#first", { key, onclick, style: {…}, after(node) {…} }, child, [children], "text")
// The properties may be left out. A child that is false, null or "" only holds its place.
export function h(selector, ...rest) {
  const isProps = rest[0]?.constructor === Object && !rest[0].tag;
  const props = isProps ? { ...rest.shift() } : {};
  const [head, id] = selector.split("#");
  const [tag, ...classes] = head.split(".");
  props.class = [...classes, props.class].flat().filter(Boolean).join(" ") || null;
  props.id = id ?? props.id;
  return { tag, props, children: keyed(rest, "", new Map()) };
}

// Without a key of its own, a child is known by its place.
function keyed(children, path, found) {
  children.forEach((child, place) => {
    if (Array.isArray(child)) keyed(child, `${path}${place}/`, found);
    else if (child?.tag) {
      const key = `${path}${child.tag}:${child.props.key ?? `@${place}`}`;
      if (found.has(key)) console.error(`two children have the key ${key}`); // the tests fail on this
      found.set(found.has(key) ? `${key}@${place}` : key, child);
    } else if (child || child === 0) found.set(`${path}${place}`, String(child));
  });
  return found;
}

export function patch(root, ...children) {
  const hooks = [];
  patchChildren(root, keyed(children, "", new Map()), hooks);
  for (const hook of hooks) hook();
}

function patchChildren(parent, wanted, hooks) {
  if (!parent.shown) parent.replaceChildren();
  const [before, now] = [parent.shown ?? new Map(), new Map()];
  parent.shown = now;
  for (const [key, node] of before) if (!wanted.has(key)) node.remove();
  let next = parent.firstChild;
  for (const [key, child] of wanted) {
    const node = before.get(key) ?? create(child, parent);
    now.set(key, node);
    if (child.tag) patchElement(node, child, hooks);
    else if (node.data !== child) node.data = child;
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function create({ tag }, parent) {
  if (!tag) return document.createTextNode("");
  return tag === "svg" || parent.namespaceURI === SVG
    ? document.createElementNS(SVG, tag)
    : document.createElement(tag);
}

function patchElement(node, { props, children }, hooks) {
  const before = node.props ?? {};
  node.props = props;
  for (const name of Object.keys({ ...before, ...props })) {
    if (name.startsWith("on")) listen(node, name);
    else if (name === "style") setStyle(node, before.style ?? {}, props.style ?? {});
    else if (props[name] !== before[name] && !["key", "after", ...LIVE].includes(name))
      setAttribute(node, name, props[name]);
  }
  patchChildren(node, children, hooks);
  for (const name of LIVE) {
    const value = name === "value" ? String(props.value ?? "") : Boolean(props.checked);
    if (name in props && node[name] !== value) node[name] = value;
  }
  if (props.after) hooks.push(() => props.after(node));
}

function listen(node, name) {
  node.listens ??= new Set();
  if (node.listens.has(name)) return;
  node.listens.add(name);
  node.addEventListener(name.slice(2), (event) => {
    node.props[name]?.(event);
    afterEvent();
  });
}

function setAttribute(node, name, value) {
  const isWord = name.startsWith("aria-") || name === "draggable" || name === "spellcheck";
  if (value === null || value === undefined || (value === false && !isWord)) node.removeAttribute(name);
  else node.setAttribute(name, value === true && !isWord ? "" : value);
}

function setStyle(node, before, now) {
  for (const name of Object.keys({ ...before, ...now })) {
    if (now[name] !== before[name]) node.style.setProperty(name, now[name] ?? "");
  }
}
