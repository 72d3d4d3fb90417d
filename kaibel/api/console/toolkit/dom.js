// Builds elements. Strings always become text, never markup.

const SVG = "http://www.w3.org/2000/svg";

/** `h("button.primary", { onclick, title }, "Go")`. The attributes may be left out. */
export function h(selector, ...content) {
  return build((tag) => document.createElement(tag), selector, content);
}

export function svg(selector, ...content) {
  return build((tag) => document.createElementNS(SVG, tag), selector, content);
}

/** Sets the children, but keeps each that looks the same, so that focus and selection survive. */
export function fill(parent, ...children) {
  const wanted = nodes(children);
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => {
    if (index >= present.length) parent.append(node);
    else if (!isAlike(present[index], node)) present[index].replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  return parent;
}

/** A titled panel. The title may be `[text, ...tools]`. */
export function card(title, ...children) {
  const [text, ...tools] = [title].flat();
  return h(
    "section.card",
    { "aria-label": text },
    h("div.card-head", h("h2", text), tools.length > 0 && h("div.row", tools)),
    children,
  );
}

/** A list of `[name, value]` pairs. */
export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

/** A line drawing on a 24 by 24 grid. */
export function icon(path) {
  return svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: path }));
}

/** A busy button differs from a new one, but is kept so that it cannot be pressed twice. */
function isAlike(present, wanted) {
  if (present.isEqualNode(wanted)) return true;
  const isBusy = present.matches?.("[aria-busy]") || present.querySelector?.("[aria-busy]");
  return Boolean(isBusy) && present.textContent === wanted.textContent;
}

function build(create, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("aria-")) element.setAttribute(name, value);
    else if (value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...nodes(content));
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}
