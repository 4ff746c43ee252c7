// The search box's language: `job=api pod=~web.* env!=test` and plain words, all of which must hold.

import { server } from "./api.js";

const QUOTED = String.raw`"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\x60[^\x60]*\x60`;
const UNCLOSED = String.raw`"[^"]*$|'[^']*$|\x60[^\x60]*$`;
const NAME = String.raw`${QUOTED}|(?!['\x60]|[\w+.-]+://)[^\s,{}"=!]+`;
const TERM = new RegExp(String.raw`(?:(${NAME})\s*(=~|!~|!=|=)\s*)?(${QUOTED}|${UNCLOSED}|[^\s,{}"]+|$)`, "g");
const CLASSIC_NAME = /^[a-z_]\w*$/i;

/** PromQL's three kinds of quotes. */
function unquoted(text) {
  const [mark] = text;
  if (!['"', "'", "`"].includes(mark)) return text;
  const inner = text.slice(1, text.endsWith(mark) ? -1 : undefined);
  if (mark === "`") return inner;
  const requoted = inner.replace(/\\.|"/g, (found) => ({ "\\'": "'", '"': '\\"' })[found] ?? found);
  try {
    return JSON.parse(`"${requoted}"`);
  } catch {
    return inner;
  }
}

function mentions(phrase) {
  const word = phrase.toLowerCase();
  // Everything has the external labels, so a part of one must not match.
  if (Object.values(server.externalLabels ?? {}).some((value) => value.toLowerCase() === word)) return () => true;
  const has = (text) => text.toLowerCase().includes(word);
  return (labels, texts) => Object.values(labels).some(has) || texts.some(has);
}

function test([term, name, operator, written]) {
  const value = unquoted(written);
  // A term that is still being typed hides nothing.
  if (!written) return () => true;
  if (!operator) return mentions(value);
  const label = unquoted(name);
  const pattern = operator.endsWith("~") && new RegExp(`^(?:${value})$`, "s");
  // `wiki/page?id=7` is more likely text than a label.
  const asText = operator === "=" && !CLASSIC_NAME.test(label) && mentions(term);
  return (labels, texts) => {
    const actual = [labels, server.externalLabels ?? {}].find((set) => Object.hasOwn(set, label))?.[label];
    if (actual === undefined && asText && asText(labels, texts)) return true;
    return (pattern ? pattern.test(actual ?? "") : (actual ?? "") === value) !== operator.startsWith("!");
  };
}

/** A test of labels, with the external ones, and of other texts. It throws on a bad regular expression. */
export function matcher(query = "") {
  const tests = [...query.matchAll(TERM)].map(test);
  return (labels, texts = []) => tests.every((passes) => passes(labels, texts));
}

/** The query with one more label to match. */
export function narrowed(query = "", name, value) {
  const quoted = (text) => (/^[\w.:/-]+$/.test(text) ? text : JSON.stringify(text));
  const term = `${quoted(name)}=${quoted(value)}`;
  return ` ${query} `.includes(` ${term} `) ? query : `${query} ${term}`.trim();
}
