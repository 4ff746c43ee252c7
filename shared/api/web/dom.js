// Builds elements. Text only ever becomes a text node, so nothing in a label can become markup.

const SVG = "http://www.w3.org/2000/svg";
const WEB_ADDRESS = /(\bhttps?:\/\/[^\s<>"]*[^\s<>"'.,;:!?)\]])/i;

function fill(element, classes, parts) {
  element.classList.add(...classes);
  for (const part of parts.flat(Infinity)) {
    if (part instanceof Node || typeof part === "string") element.append(part);
    else if (part) {
      for (const [name, value] of Object.entries(part)) {
        if (name === "style") Object.assign(element.style, value);
        else if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
        else element.setAttribute(name, value);
      }
    }
  }
  return element;
}

/** `el("a.big", {href}, "text")`. Parts are nodes, text, attributes or lists of those; false ones are skipped. */
export function el(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  return fill(document.createElement(tag), classes, parts);
}

export function svg(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  return fill(document.createElementNS(SVG, tag), classes, parts);
}

/** A link if `href` is an http or https address, and otherwise nothing. */
export function outsideLink(href = "", text = href) {
  return /^https?:\/\/\S+$/i.test(href.trim()) && el("a", { href, target: "_blank", rel: "noopener noreferrer" }, text);
}

/** Text in which http and https addresses, and no others, are links. */
export function linked(text) {
  return text.split(WEB_ADDRESS).map((part, index) => (index % 2 ? outsideLink(part) : part));
}

/** The address of a view. Empty parameters are left out. */
export function address(view, params) {
  const query = String(new URLSearchParams(Object.entries(params).filter(([, value]) => value)));
  return `#/${view}${query && "?"}${query}`;
}
