// Alertmanager's matchers: from text, to text, and against labels.

import { address } from "./dom.js";

const QUOTED = String.raw`"(?:[^"\\]|\\[^])*"`;
const MATCHER = String.raw`\s*(${QUOTED}|[^\s"=!~,{}]+) *(=~|!~|!=|=) *(${QUOTED}|(?![ ='])[^",\n]*) *(?:[,\n]\s*|$)`;

const quote = (text) => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
// Any other backslash stays, as in `"\d+"`.
const unquote = (text) =>
  text.startsWith('"') ? text.slice(1, -1).replace(/\\(["\\n])/g, (_, c) => (c === "n" ? "\n" : c)) : text.trim();

/** Reads `{job="api", host=~db.*}`. Braces and quotes are optional, and a new line does for a comma. */
export function parse(text) {
  const inner = (text.trim().match(/^\{([^]*)\}$/)?.[1] ?? text).trim();
  const next = new RegExp(MATCHER, "y");
  const matchers = [];
  while (next.lastIndex < inner.length) {
    const rest = inner.slice(next.lastIndex);
    const [, name, operator, value] = next.exec(inner) ?? [];
    if (!name) throw new Error(`write each matcher as name="value", with one of = != =~ !~, and not as ${rest}`);
    const [isRegex, isEqual] = [operator.endsWith("~"), operator.startsWith("=")];
    matchers.push({ name: unquote(name), value: unquote(value), isRegex, isEqual });
  }
  return matchers;
}

export const operator = ({ isRegex, isEqual }) => (isRegex ? (isEqual ? "=~" : "!~") : isEqual ? "=" : "!=");
export const exactly = (labels) => Object.entries(labels).map(([name, value]) => ({ name, value, isEqual: true }));

/** The text that `parse` reads. */
export function written(matchers) {
  const text = (one) => (/^[\w:.-]+$/.test(one.name) ? one.name : quote(one.name)) + operator(one) + quote(one.value);
  return `{${matchers.map(text).join(", ")}}`;
}

/** The address of the form, filled in with these matchers. */
export const formAddress = (matchers) => address("silences/new", { filter: written(matchers) });

/** A test of labels. It throws a SyntaxError for a pattern that the browser cannot read, though the server may. */
export function covers(matchers) {
  const tests = matchers.map(({ name, value, isRegex, isEqual }) => {
    const pattern = isRegex && new RegExp(`^(?:${value})$`);
    const accepts = (given) => (pattern ? pattern.test(given) : given === value) === isEqual;
    return (labels) => accepts(Object.hasOwn(labels, name) ? labels[name] : "");
  });
  return (labels) => tests.every((test) => test(labels));
}
