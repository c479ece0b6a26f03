// All of the page is built here, from elements and text nodes. No string is ever parsed as markup.

export const h = (tag, properties, ...children) => build(document.createElement(tag), properties, children);

export const svg = (tag, properties, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), properties, children);

export const byId = (id) => document.getElementById(id);

export const classes = (...names) => names.filter(Boolean).join(" ");

function build(element, properties, children) {
  for (const [name, value] of Object.entries(properties ?? {})) {
    if (name.startsWith("on")) element[name] = value;
    else if (name.startsWith("aria-") && value != null) element.setAttribute(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  for (const node of nodes(children)) element.append(node);
  return element;
}

const nodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

/** Make `parent` hold `children`, changing what is there in place, so that focus, scrolling and a click survive. */
export function render(parent, ...children) {
  const wanted = nodes(children);
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => {
    const old = present[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName || keyOf(old) !== keyOf(node)) old.replaceWith(node);
    else if (old instanceof Text) old.data === node.data || (old.data = node.data);
    else update(old, node);
  });
  for (const old of present.slice(wanted.length)) old.remove();
}

const keyOf = (node) => node.getAttribute?.("data-key");

function update(old, node) {
  for (const name of old.getAttributeNames())
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const name of node.getAttributeNames()) setIfChanged(old, name, node.getAttribute(name));
  old.onclick = node.onclick;
  old.onsubmit = node.onsubmit;
  render(old, [...node.childNodes]);
}

/** Setting an attribute to its present value would still make the browser paint again. */
export function setIfChanged(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

export const button = (label, onclick, properties) => h("button", { type: "button", onclick, ...properties }, label);

export const chip = (text, tone) => h("span", { class: classes("chip", tone) }, text);

/** A list of names and values; rows with no value are left out. */
export const facts = (rows) =>
  h(
    "dl",
    { class: "facts" },
    rows.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
