// Builds and updates elements. Strings only ever become text nodes, so users' text stays text.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** An element, such as `h("a.badge.alert", {href}, "text")`. Attributes are optional; `on…` ones are listeners. */
export const h = (selector, ...children) => build("http://www.w3.org/1999/xhtml", selector, children);
/** The same for a part of a drawing. */
export const svg = (selector, ...children) => build("http://www.w3.org/2000/svg", selector, children);

function build(namespace, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(namespace, tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

/** Makes `parent` hold the like of `children`, touching only what differs: focus and selected text survive. */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) copyInto(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function copyInto(old, node) {
  if (node instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patch(old, [...node.childNodes]);
}

/** A fraction as a CSS length within its container. */
export const share = (fraction) => `${(100 * Math.min(1, Math.max(0, fraction))).toFixed(1)}%`;

/** A bar filled to `fraction`, for the eye only: the number stands beside it. */
export const meter = (fraction) => h("span.meter", h("i", { style: `--fill: ${share(fraction ?? 0)}` }));
