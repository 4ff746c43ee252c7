// The search box's language: `job=api pod=~web.* env!=test` and plain words, all of which must hold.

const QUOTED = String.raw`"(?:\\.|[^"\\])*"`;
const TERM = new RegExp(
  String.raw`(?:(${QUOTED}|[^\s,{}"=!]+)\s*(=~|!~|!=|=)\s*)?(${QUOTED}|"[^"]*$|[^\s,{}"]+|$)`,
  "g",
);

function unquoted(text) {
  try {
    return text.startsWith('"') ? JSON.parse(text) : text;
  } catch {
    return text.replace(/^"|"$/g, "");
  }
}

function test([, name, operator, written]) {
  const value = unquoted(written);
  // A term that is still being typed hides nothing.
  if (!written) return () => true;
  if (!operator) {
    const word = value.toLowerCase();
    const has = (text) => text.toLowerCase().includes(word);
    return (labels, texts) => Object.values(labels).some(has) || texts.some(has);
  }
  const label = unquoted(name);
  const pattern = operator.endsWith("~") && new RegExp(`^(?:${value})$`, "s");
  return (labels) => {
    const actual = Object.hasOwn(labels, label) ? labels[label] : "";
    return (pattern ? pattern.test(actual) : actual === value) !== operator.startsWith("!");
  };
}

/** A test of labels and other texts. It throws on a bad regular expression. */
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
