// Builds and updates elements. Text only ever becomes a text node, never markup.

/**
 * @typedef {Node | string | number | null | undefined | false} Leaf
 * @typedef {Leaf | Leaf[]} Child
 * @typedef {Record<string, string | number | boolean | null | undefined | (() => unknown)>} Props
 */

/**
 * Sets attributes and appends children. A function is a listener, as in `onclick`.
 * @template {Element} E
 * @param {E} element
 * @param {Props} props
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, props, children) {
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (isPresent(value)) element.setAttribute(name, String(value));
  }
  for (const child of children.flat()) {
    if (isPresent(child)) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/** @param {unknown} value */
function isPresent(value) {
  return value !== null && value !== undefined && value !== false;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Props} props
 * @param {...Child} children
 */
export function h(tag, props = {}, ...children) {
  return fill(document.createElement(tag), props, children);
}

/**
 * @param {string} tag
 * @param {Props} props
 * @param {...Child} children
 */
export function svg(tag, props, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);
}

/**
 * Gives `parent` these children, but keeps the nodes that it already has, so that the focus and the
 * selection survive. Nodes are paired by `data-key`, or else by position. A node that is kept also
 * keeps its listeners.
 * @param {Element} parent
 * @param {...Child} children
 */
export function update(parent, ...children) {
  const focused = document.activeElement;
  adoptChildren(parent, h("div", {}, ...children));
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

/**
 * @param {Element} kept
 * @param {Element} wanted
 */
function adoptChildren(kept, wanted) {
  /** @type {(node: Node, index: number) => string} */
  const identity = (node, index) =>
    `${node.nodeName} ${(node instanceof Element && node.getAttribute("data-key")) || index}`;
  const unused = new Map([...kept.childNodes].map((node, index) => [identity(node, index), node]));
  const nodes = [...wanted.childNodes].map((node, index) => {
    const old = unused.get(identity(node, index));
    unused.delete(identity(node, index));
    if (old && !old.isEqualNode(node)) adopt(old, node);
    return old ?? node;
  });
  for (const node of unused.values()) node.remove();
  let next = kept.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else kept.insertBefore(node, next);
  }
}

/**
 * @param {Node} kept
 * @param {Node} wanted
 */
function adopt(kept, wanted) {
  if (!(kept instanceof Element && wanted instanceof Element)) {
    kept.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of kept.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) kept.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
  }
  adoptChildren(kept, wanted);
}
