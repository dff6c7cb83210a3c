// Works on JSON as text. JSON.parse would round long numbers, reorder keys and drop
// repeated ones, and a record must be shown as it was written.

/**
 * Calls visit with each bracket, comma and colon that is not inside a string.
 * @param {string} text valid JSON
 * @param {(mark: string, at: number) => void} visit
 */
function eachMark(text, visit) {
  for (let at = 0, quoted = false; at < text.length; at++) {
    const c = text[at];
    if (c === "\\") {
      at++;
    } else if (c === "\"") {
      quoted = !quoted;
    } else if (!quoted && "{}[],:".includes(c)) {
      visit(c, at);
    }
  }
}

/**
 * Returns the text of an array's items, or of an object's keys and values in turn.
 * @param {string} text
 */
export function partsOf(text) {
  /** @type {string[]} */
  const parts = [];
  let depth = 0;
  let start = 0;
  eachMark(text, (mark, at) => {
    const opens = "{[".includes(mark);
    if (depth === 1 && !opens) {
      parts.push(text.slice(start, at).trim());
    }
    if (depth === (opens ? 0 : 1)) {
      start = at + 1;
    }
    depth += Number(opens) - Number("}]".includes(mark));
  });
  return parts.filter(part => part !== "");
}

/**
 * Returns the text of each of an object's values.
 * @param {string} text
 */
export function fieldsOf(text) {
  const parts = partsOf(text);
  /** @type {Map<string, string>} */
  const fields = new Map();
  for (let i = 0; i < parts.length; i += 2) {
    fields.set(JSON.parse(parts[i]), parts[i + 1]);
  }
  return fields;
}

/** Beyond this depth, indenting would only add to the size. */
const deepestIndent = 16;

/**
 * Spreads JSON that has no white space over lines.
 * @param {string} text
 */
export function indent(text) {
  let out = "";
  let depth = 0;
  let start = 0;
  const newline = () => "\n" + "  ".repeat(Math.min(depth, deepestIndent));
  eachMark(text, (mark, at) => {
    out += text.slice(start, at);
    start = at + 1;
    if (mark === ":") {
      out += ": ";
    } else if (mark === ",") {
      out += mark + newline();
    } else if ("{[".includes(mark)) {
      depth++;
      out += "}]".includes(text[at + 1]) ? mark : mark + newline();
    } else {
      depth--;
      out += "{[".includes(text[at - 1]) ? mark : newline() + mark;
    }
  });
  return out + text.slice(start);
}

/**
 * Writes as escapes the characters that are invisible or turn the direction of text,
 * with which one record could pass for another.
 * @param {string} text
 */
export function unmask(text) {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\u2060\ufeff]/gu,
    c => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));
}
