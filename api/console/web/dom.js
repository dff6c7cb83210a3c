// Builds and updates the page. A string only ever becomes a text node or the value
// of an attribute, so nothing that the server sends is parsed as markup.

/** @typedef {Node | string | false | null | undefined} Leaf */
/** @typedef {Leaf | (Leaf | Leaf[])[]} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

/**
 * Makes an HTML element. A function becomes a handler, as in onclick, and an
 * attribute that is false, null or undefined is left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * The same for SVG.
 * @param {string} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      Object.assign(element, {[name]: value});
    } else if (value !== false && value !== null && value !== undefined) {
      element.setAttribute(name, value === true ? "" : String(value));
    }
  }
  element.append(...nodesOf(children));
  return element;
}

/** @param {Child[]} children */
function nodesOf(children) {
  return children.flat(2).flatMap(child => {
    if (!child) {
      return [];
    }
    return [typeof child === "string" ? document.createTextNode(child) : child];
  });
}

/**
 * Makes an element's content equal to children by changing only what differs, so
 * that focus, selection and scrolling outlive an update. Elements are paired by
 * data-key, or else by tag and order. Of the handlers, only onclick is renewed.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  reconcile(parent, nodesOf(children));
}

/**
 * @param {Element} parent
 * @param {Node[]} wanted
 */
function reconcile(parent, wanted) {
  /** @type {Map<string, Node[]>} */
  const spare = new Map();
  for (const node of parent.childNodes) {
    const alike = spare.get(identity(node)) || [];
    alike.push(node);
    spare.set(identity(node), alike);
  }
  const result = wanted.map(node => {
    const old = (spare.get(identity(node)) || []).shift();
    return old ? update(old, node) : node;
  });
  // Removing first means that what stays need not be moved, which would blur it.
  for (const node of [...spare.values()].flat()) {
    parent.removeChild(node);
  }
  let next = parent.firstChild;
  for (const node of result) {
    if (node === next) {
      next = next.nextSibling;
    } else {
      parent.insertBefore(node, next);
    }
  }
}

/** @param {Node} node */
function identity(node) {
  return node instanceof Element ? `${node.nodeName} ${node.getAttribute("data-key")}` : node.nodeName;
}

/**
 * @param {Node} old
 * @param {Node} fresh
 */
function update(old, fresh) {
  if (old === fresh) {
    return old;
  }
  if (!(old instanceof HTMLElement || old instanceof SVGElement) || !(fresh instanceof HTMLElement || fresh instanceof SVGElement)) {
    if (old.nodeValue !== fresh.nodeValue) {
      old.nodeValue = fresh.nodeValue;
    }
    return old;
  }
  for (const name of old.getAttributeNames().filter(had => !fresh.hasAttribute(had))) {
    old.removeAttribute(name);
  }
  for (const {name, value} of fresh.attributes) {
    if (old.getAttribute(name) !== value) {
      old.setAttribute(name, value);
    }
  }
  old.onclick = fresh.onclick;
  reconcile(old, [...fresh.childNodes]);
  return old;
}
