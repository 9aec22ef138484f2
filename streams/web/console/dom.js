// Brings the page in line with a description of it, touching only what differs.
// Elements are kept, so focus, typing and scrolling survive. Data only ever becomes text or an attribute.

const SVG = new Set(["svg", "path", "line"]);
const drawn = new WeakMap();

/** `name` is a tag with classes, as in "td.figure". Children are text, elements, arrays, or null or false. */
export function h(name, props, ...children) {
  const [tag, ...classes] = name.split(".");
  const { key, ...rest } = props ?? {};
  rest.class = [...classes, rest.class].filter(Boolean).join(" ") || null;
  return { tag, key, props: rest, children };
}

export function patch(parent, children) {
  const old = new Map([...parent.childNodes].map((node) => [drawn.get(node).slot, node]));
  const nodes = slots(children, "", []).map(([slot, child]) => {
    const node = old.get(slot) ?? create(child);
    old.delete(slot);
    update(node, child, slot);
    return node;
  });
  for (const node of old.values()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    // Moving an element drops its focus, so the others move round it.
    if (node === next || (node.parentNode && node.contains(document.activeElement))) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** An absent child keeps its place, so that its coming and going does not disturb its neighbours. */
function slots(children, prefix, found) {
  children.forEach((child, n) => {
    if (Array.isArray(child)) slots(child, `${prefix}${n}.`, found);
    else if (child != null && child !== false) {
      found.push([`${prefix}${child.key == null ? n : `=${child.key}`} ${child.tag ?? ""}`, child]);
    }
  });
  return found;
}

function create({ tag }) {
  if (!tag) return document.createTextNode("");
  return SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
}

function update(node, child, slot) {
  const before = drawn.get(node)?.props ?? {};
  drawn.set(node, { slot, props: child.props });
  if (!child.tag) {
    if (node.data !== String(child)) node.data = child;
    return;
  }
  for (const name in { ...before, ...child.props }) {
    const value = child.props[name];
    if (value === before[name]) continue;
    // A handler that happened to return false would cancel its event.
    if (name.startsWith("on")) node[name] = value && ((event) => void value(event));
    else if (name === "style") {
      for (const part in { ...before.style, ...value }) node.style.setProperty(part, value?.[part] ?? "");
    } else if (value == null || value === false) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  patch(node, child.children);
  // Once a control has been touched, it no longer follows its attribute.
  const { value } = child.props;
  if (value != null && value !== before.value && node.value !== String(value)) node.value = value;
}

/** A table too wide for its panel drops its bars and wraps its names. It tries again once it has less text. */
export function fitTables({ isResized = false } = {}) {
  for (const box of document.querySelectorAll("[data-tight]")) {
    if (isResized || box.textContent.length < box.dataset.tight) delete box.dataset.tight;
  }
  const boxes = [...document.querySelectorAll(".scroll:not([data-tight])")];
  for (const box of boxes.filter((held) => held.scrollWidth > held.clientWidth))
    box.dataset.tight = box.textContent.length;
}
