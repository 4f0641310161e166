// Keeping the keyboard's place when what had the focus is removed, moved or disabled.

const PRESSABLE = "button:enabled, a[href], summary"; // a field would bring up a phone's keyboard
const OVERLAYS = "dialog, #notice";

// The last element with the focus in the page itself, and its place in each of its ancestors.
let last = null;
let places = [];

const isLost = () => document.activeElement === document.body || document.activeElement.disabled;

function placesOf(node) {
  const parent = node.parentElement;
  return parent ? [[parent, [...parent.children].indexOf(node)], ...placesOf(parent)] : [];
}

const pressableIn = (nodes) =>
  nodes
    .flatMap((node) => [node, ...node.querySelectorAll(PRESSABLE)])
    .filter((node) => node.matches(PRESSABLE) && node.getClientRects().length && !node.closest(OVERLAYS));

// A disabled button's neighbour does something else, so a second Enter must not reach it.
function holderOf({ parentElement: holder }) {
  if (!holder.hasAttribute("tabindex")) {
    holder.tabIndex = -1;
    holder.addEventListener("blur", () => holder.removeAttribute("tabindex"), { once: true });
  }
  return holder;
}

function successor() {
  if (last?.isConnected) return last.disabled ? holderOf(last) : last;
  for (const [parent, place] of places.filter(([each]) => each.isConnected)) {
    const children = [...parent.children];
    const found = pressableIn(children.slice(place))[0] ?? pressableIn(children.slice(0, place)).pop();
    if (found) return found;
  }
  return null;
}

export function keepingFocus(change) {
  const before = document.activeElement;
  const hadDialog = Boolean(document.querySelector("dialog"));
  if (before !== document.body && !before.closest(OVERLAYS)) last = before;
  if (last?.isConnected) places = placesOf(last);
  change();
  if ((before !== document.body || hadDialog) && isLost() && !document.querySelector("dialog"))
    successor()?.focus({ preventScroll: true });
}
