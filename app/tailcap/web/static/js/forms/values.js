// What is typed, as a value. Text that is no number is sent as it is, so that the service rejects it by name.

const PLAIN = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
// `1,000` alone could be one or a thousand.
const GROUPED = /^[-+]?\d{1,3}((,\d{3}){2,}(\.\d*)?|,\d{3}\.\d*)$/;
// In a list: `21 500`; `21,500`; and `2,5`, `2,5%` or `1.234,5`.
const SPACED = /^\s*[-+−]?\d{1,3}\s\d{3}(?!\d)/;
const THOUSANDS_COMMA = /(^|,)[-+−]?\d{1,3},\d{3}(?!\d)/;
const DECIMAL_COMMA = /^[-+−]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+($|[%a-z])/i;
const POWERS = { "%": -2, bp: -4, k: 3, m: 6, b: 9, bn: 9 };

/** Takes `0.999`, `99.9%`, `25bp`, `1,500,000`, `250k`, `1.5m` and `2bn`. */
export function toNumber(text) {
  const [, figure, suffix] = text
    .replace(/\s/g, "")
    .replace("−", "-")
    .match(/^(.*?)(%|bp|k|m|bn?)?$/i);
  const bare = GROUPED.test(figure) ? figure.replaceAll(",", "") : figure;
  if (!PLAIN.test(bare)) return text;
  const [mantissa, exponent = 0] = bare.split(/e/i);
  const value = Number(`${mantissa}e${Number(exponent) + (POWERS[suffix?.toLowerCase()] ?? 0)}`);
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : text; // a long seed would lose its last digits
}

/** A cell of any type. It is a number only if that changes nothing, so `007` stays text. */
export function toCell(text) {
  if (text === "true" || text === "false") return text === "true";
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}

/** Numbers in a row. What could be one number or two, as `21,500` or `2,5`, stays text and is rejected. */
export function toNumbers(text) {
  const items = text.replace(/\s+%/g, "%").split(/[;\t]|,(?=\s|$)/);
  const numbers = (word) =>
    THOUSANDS_COMMA.test(word) || DECIMAL_COMMA.test(word) ? [word] : word.split(",").filter(Boolean).map(toNumber);
  return items.flatMap((item) =>
    items.length > 1 && SPACED.test(item) ? [item.trim()] : item.split(/\s+/).flatMap(numbers),
  );
}

export const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** An object of the entries that have a value, or undefined if none has. */
export function present(entries) {
  const given = entries.filter(([, value]) => value !== undefined);
  return given.length ? Object.fromEntries(given) : undefined;
}
