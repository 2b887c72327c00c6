// Figures and bytes, in words.

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

export const rounded = THREE_DIGITS.format;
export const whole = WHOLE.format;

/** @param {number} unixSeconds */
export const clock = (unixSeconds) => CLOCK.format(1000 * unixSeconds);

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} seconds */
export const duration = (seconds) =>
  seconds >= 1 ? `${rounded(seconds)} s` : `${rounded(1000 * seconds)} ms`;

/**
 * The unit that suits an amount of bytes, and its size.
 * @param {number} bytes
 * @returns {[string, number]}
 */
export const byteUnit = (bytes) =>
  bytes >= 1e9 ? ["GB", 1e9] : bytes >= 1e6 ? ["MB", 1e6] : bytes >= 1e3 ? ["kB", 1e3] : ["B", 1];

/** @param {number} bytes */
export function size(bytes) {
  const [unit, scale] = byteUnit(bytes);
  return `${rounded(bytes / scale)} ${unit}`;
}

/** @param {number} chance */
export function percent(chance) {
  if (chance > 0.9999) return ">99.99%";
  return chance < 0.0001 ? "<0.01%" : `${(100 * chance).toFixed(2)}%`;
}

/** A small probability, such as 0.001 or 10⁻⁹. @param {number} chance */
export function small(chance) {
  if (chance >= 0.001 || chance === 0) return rounded(chance);
  const [digits, exponent] = chance.toExponential(1).split("e-");
  const power = exponent.replace(/\d/g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[Number(digit)]);
  return `${digits === "1.0" ? "" : `${digits}×`}10⁻${power}`;
}

/** @param {string} hex */
const bytesOf = (hex) => Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));

/** @param {string} text */
export const hexOf = (text) =>
  Array.from(new TextEncoder().encode(text), (byte) => byte.toString(16).padStart(2, "0")).join("");

/** @param {string} hex */
export const textOf = (hex) => new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytesOf(hex));

/**
 * A short name for some bytes: their text, with a dot for what cannot be printed.
 * A few bytes that are not text are shown in hex.
 * @param {string} hex
 */
export function nameOf(hex) {
  const text = textOf(hex).replaceAll(" ", "␣");
  const dotted = text.replace(/[\p{C}\uFFFD]/gu, "·");
  if (hex.length <= 8 && (hex.length % 2 || dotted !== text)) return `0x${hex}`;
  const letters = [...dotted];
  return letters.length > 14 ? `${letters.slice(0, 13).join("")}…` : dotted;
}

/** An error's words as a sentence. @param {unknown} error */
export const sentence = (error) =>
  (error instanceof Error ? error.message : String(error)).replace(/^(the|no|its) /, (word) => word[0].toUpperCase() + word.slice(1));
