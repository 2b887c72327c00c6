// One text on its way through the link, played back round by round.
// The link cuts a packet into messages. The page calls them pieces, since its user typed one message.

import { request } from "./api.js";
import { Chart, linearAxis, logAxis, measured } from "./chart.js";
import { find, make, part, write } from "./dom.js";
import { counted, duration, hexOf, nameOf, percent, sentence, small, textOf, whole } from "./format.js";

/** @typedef {import("./chart.js").Point} Point */
/** @typedef {{data: string, probability: number, is_sent: boolean}} Leader */
/**
 * A message after one more round. Round 0 is the state before the first.
 * @typedef {object} Round
 * @property {number} message
 * @property {number} round
 * @property {number} step the uses so far
 * @property {number} uses
 * @property {number} flipped
 * @property {number[]} sent the first of this round's symbols
 * @property {number[]} heard
 * @property {number[]} flips which of those were flipped
 * @property {number} [doubt]
 * @property {Leader[]} [leaders]
 * @property {string} [data] in round 0, what the message holds
 * @property {boolean} [is_header] in round 0, whether that is only the packet's length
 */
/** @typedef {{data: string, length: number, rounds: number, seconds: number, damaged: boolean}} Reply */
/** @typedef {{has_posterior: boolean, is_binary: boolean, scheme: string, epsilon: number}} Code */

const ROUND_MS = { symbol: 450, block: 1400 };
const TAPE_SYMBOLS = 96;
const CARRIED = {
  arq: "Every round repeats the piece and its tag, a short check. The receiver stops at the first copy whose tag is right.",
  other:
    "The first rounds carry the piece and its tag, a short check. Later rounds describe the flips " +
    "in earlier ones, so that the receiver can undo them. The last round repeats what is left, " +
    "and the receiver stops when the tag is right.",
};

/** Each piece's rounds, by its place in the packet. @type {Round[][]} */
let pieces = [];
/** @type {Code} */
let code = { has_posterior: true, is_binary: true, scheme: "", epsilon: 0.001 };
let sent = "";
let [piece, round] = [-1, 0];
let [isPlaying, hasEnded, isCut, isDrawDue] = [false, true, false, false];
let timer = 0;

const position = find("position", HTMLInputElement);
const [doubt, blocks] = ["doubt", "blocks"].map((id) => {
  const svg = find(id, SVGSVGElement);
  return { svg, room: measured(svg, drawSoon) };
});

/** @param {Code} linksCode */
export function resetMessage(linksCode) {
  code = linksCode;
  // A stream that begins again repeats the last explanation, and the viewer keeps their place in it.
  pieces = [];
  write(part("decoded"), "");
  say("", false);
  drawSoon();
}

let explainedAt = NaN;

/** @param {{data: string, time_s: number}} packet */
export function beginMessage({ data, time_s }) {
  [pieces, sent, hasEnded, isCut] = [[], data, false, false];
  write(part("decoded"), "");
  say("On its way…", false);
  if (time_s !== explainedAt) {
    [explainedAt, piece, round] = [time_s, -1, 0];
    play(true);
  }
}

/** @param {Round} next */
export function addRound(next) {
  // After a role's restart, a piece begins again from round 0.
  (pieces[next.message] ??= []).splice(next.round, Infinity, next);
  if (piece < 0 && next.round === 0 && !next.is_header) go(next.message, 0);
  drawSoon();
}

/** @param {{reply?: Reply, error?: string, cut: boolean}} ending */
export function endMessage({ reply, error, cut }) {
  [hasEnded, isCut] = [true, cut];
  if (piece < 0) go(0, 0);
  drawSoon();
  if (reply) showReply(reply, sent);
  else say(`It did not arrive. ${sentence(error)}`, true);
}

/** @param {Reply} reply @param {string} sent in hex */
function showReply(reply, sent) {
  write(part("decoded"), textOf(reply.data));
  const cost = `${counted(reply.length, "symbol")} for ${counted(4 * sent.length, "bit")} of text, in ${duration(reply.seconds)}`;
  const why = reply.damaged ? "the receiver knows that it is damaged"
    : "each piece is wrong with a chance of up to ε, or more if the noise is worse than expected";
  if (reply.data === sent) say(`✓ The same as was sent. It took ${cost}.`, false);
  else say(`✗ Not what was sent: ${why}. It took ${cost}.`, true);
}

/** @param {string} words @param {boolean} isBad */
function say(words, isBad) {
  write(part("verdict"), words);
  part("verdict").classList.toggle("bad", isBad);
}

/** @param {number} toPiece @param {number} toRound */
function go(toPiece, toRound) {
  [piece, round] = [toPiece, toRound];
  drawSoon();
}

/** Where a step forward or back leads, if anywhere. @param {1 | -1} way @returns {[number, number] | null} */
function neighbour(way) {
  if (pieces[piece]?.[round + way]) return [piece, round + way];
  const other = pieces[piece + way];
  if (!other || (way > 0 && !isOver())) return null;
  return [piece + way, way > 0 ? 0 : other.length - 1];
}

const spoiled = () => (code.is_binary ? "flipped" : "changed or erased");

/** Whether the shown piece has had its last round. */
const isOver = () => hasEnded || (pieces[piece]?.at(-1)?.doubt ?? 1) <= code.epsilon;

/** @param {boolean} wanted */
function play(wanted) {
  isPlaying = wanted;
  clearTimeout(timer);
  drawSoon();
  if (!wanted) return;
  const isSlow = pieces[piece]?.[round]?.uses !== 1 || !pieces[piece][round + 1];
  timer = setTimeout(() => {
    const next = neighbour(1);
    if (next) go(...next);
    play(Boolean(next) || !hasEnded);
  }, isSlow ? ROUND_MS.block : ROUND_MS.symbol);
}

function drawSoon() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    draw();
  });
}

function draw() {
  const rounds = pieces[piece];
  part("player").hidden = !rounds;
  part("invitation").hidden = Boolean(rounds);
  if (!rounds) return;
  const last = rounds.length - 1;
  const now = rounds[Math.min(round, last)];
  drawPieces();
  [position.max, position.value] = [`${last}`, `${now.round}`];
  write(part("place"), `Round ${now.round} of ${last}`);
  write(part("play"), isPlaying ? "Pause" : "Play");
  part("back").ariaDisabled = `${!neighbour(-1)}`;
  part("next").ariaDisabled = `${!neighbour(1)}`;
  part("story").ariaLive = isPlaying ? "off" : "polite";
  write(part("story"), story(rounds, now));
  drawTape(rounds, now);
  part("posterior").hidden = !code.has_posterior;
  part("carried").hidden = code.has_posterior;
  if (now.leaders) drawLeaders(now.leaders);
  if (doubt.room.width) drawDoubt(rounds, now);
  if (blocks.room.width) drawBlocks(rounds, now);
}

function drawPieces() {
  const row = part("pieces");
  const names = Array.from(pieces, (rounds, index) => {
    const { data, is_header } = rounds?.[0] ?? {};
    if (is_header) return index === 1 && !pieces[2]?.[0].is_header ? "check" : "length";
    return data && data.length <= 8 ? nameOf(data) : `piece ${index + 1}`;
  });
  // The buttons are reused, so that the one with the keyboard's focus keeps it.
  while (row.children.length > names.length) row.lastChild?.remove();
  names.forEach((name, index) => {
    const button = row.children[index] ?? row.appendChild(make("button", { type: "button", onclick: () => choose(index) }));
    write(button, name);
    button.ariaPressed = `${index === piece}`;
  });
  const caption = names.length > 1
    ? "The text travels in pieces, and its length goes first. Choose a piece to follow."
    : "The text travels in one piece.";
  write(part("pieces-caption"), isCut ? "There was too much to keep, so only the first rounds are shown." : caption);
  row.hidden = names.length < 2;
}

/** @param {number} index */
function choose(index) {
  if (!pieces[index]) return;
  go(index, 0);
  play(isPlaying);
}

/** What happened in this round. @param {Round[]} rounds @param {Round} now */
function story(rounds, now) {
  const [best] = now.leaders ?? [];
  if (now.round === 0) {
    return best ? "Nothing is sent yet, so the receiver finds all values of this piece equally likely."
      : "Nothing is sent yet. This scheme keeps no guesses: the receiver waits until a check passes.";
  }
  const passage = now.uses > 1
    ? `The transmitter sent ${whole(now.uses)} symbols, and the noise ${spoiled()} ${now.flipped ? whole(now.flipped) : "none"}.`
    : now.flipped ? `The transmitter sent ${now.sent[0]}, but the noise turned it into ${now.heard[0]}.`
    : `The transmitter sent ${now.sent[0]}, and the receiver heard ${now.heard[0]}.`;
  if (!best || now.doubt === undefined) {
    const isLast = now === rounds.at(-1) && hasEnded && !isCut;
    return `${passage} ${isLast ? "That was the last round." : "The check does not pass yet, so the receiver reports what it heard."}`;
  }
  if (now.doubt <= code.epsilon) {
    const verdict = best.is_sent ? "That is right." : "That is wrong: the noise has fooled it.";
    return `${passage} The doubt is down to ε, so the receiver decides on “${nameOf(best.data)}”. ${verdict}`;
  }
  if (now.uses === 1 && now.flipped) return `${passage} The transmitter sees that in the feedback, and will make up for it.`;
  if (now.doubt > 0.5) return `${passage} Values that fit what was heard become likelier, and the others less likely.`;
  return `${passage} The receiver leans to “${nameOf(best.data)}”, but is not sure enough yet.`;
}

/** Single symbols line up as they come, and a block is shown alone. @param {Round[]} rounds @param {Round} now */
function drawTape(rounds, now) {
  const areSingle = rounds.every(({ uses }) => uses <= 1);
  const shown = areSingle ? rounds.slice(0, now.round + 1).slice(-TAPE_SYMBOLS) : [now];
  const cells = shown.flatMap((each) =>
    each.sent.map((symbol, index) => {
      const className = `${each.flips.includes(index) ? "flipped" : ""} ${areSingle && each === now ? "latest" : ""}`;
      return make("div", { className }, make("span", {}, `${symbol}`), make("span", {}, `${each.heard[index]}`));
    }),
  );
  part("tape").replaceChildren(...cells);
  const extent = now.sent.length < now.uses ? ` These are the first ${now.sent.length} of this round's ${whole(now.uses)}.` : "";
  write(part("tape-caption"), `Orange marks a symbol that the noise ${spoiled()}.${extent}`);
}

/** @param {Leader[]} leaders */
function drawLeaders(leaders) {
  const rows = leaders.map(({ data, probability, is_sent }) => {
    const bar = make("div", {});
    bar.style.width = `${100 * probability}%`;
    return make(
      "li",
      { className: is_sent ? "true" : "" },
      make("span", { className: "name" }, nameOf(data)),
      make("span", {}, is_sent ? "✓" : ""),
      make("div", { className: "bar" }, bar),
      make("span", { className: "chance" }, percent(probability)),
    );
  });
  part("leaders").replaceChildren(...rows);
}

/** @param {Round[]} rounds @param {Round} now */
function drawDoubt(rounds, now) {
  const floor = code.epsilon / 10;
  const x = linearAxis(Math.max(rounds[rounds.length - 1].step, 5), 5);
  const chart = new Chart(doubt.svg, doubt.room, { ...x, title: "symbols sent" }, logAxis(floor, 1, small));
  /** @param {Round} each @returns {Point} */
  const point = (each) => [each.step, Math.log10(Math.max(each.doubt ?? 1, floor))];
  const { left, right } = chart.box;
  const target = chart.y(Math.log10(code.epsilon));
  chart.path(`M${left} ${target}H${right}`, "line dashed target");
  chart.text(left + 6, target - 5, `ε = ${small(code.epsilon)}`, "start", "target");
  const past = rounds.slice(0, now.round + 1);
  chart.line(rounds.map(point), "faint");
  chart.line(past.map(point));
  chart.dots([point(now)], "large");
  chart.dots(past.filter(({ uses, flipped }) => uses === 1 && flipped).map(point), "bad large");
}

/** @param {Round[]} rounds @param {Round} now */
function drawBlocks(rounds, now) {
  const count = Math.max(rounds.length - 1, 4);
  const ticks = linearAxis(count, Math.min(count, 8)).ticks.filter(([place]) => place >= 1 && place <= count);
  const y = linearAxis(Math.max(4, ...rounds.map(({ uses }) => uses)), 4);
  const x = { from: 0.4, to: count + 0.6, ticks, title: "round" };
  const chart = new Chart(blocks.svg, blocks.room, x, { ...y, title: "symbols" });
  const past = rounds.slice(1, now.round + 1);
  chart.bars(rounds.slice(now.round + 1).map((each) => [each.round, each.uses]), "faint");
  chart.bars(past.map((each) => [each.round, each.uses]));
  chart.bars(past.map((each) => [each.round, each.flipped]), "bad");
  write(part("carried-caption"), `${code.scheme === "arq" ? CARRIED.arq : CARRIED.other} The orange part was ${spoiled()}.`);
}

for (const [id, way] of /** @type {const} */ ([["back", -1], ["next", 1]])) {
  part(id).addEventListener("click", () => {
    play(false);
    go(...(neighbour(way) ?? [piece, round]));
  });
}

part("play").addEventListener("click", () => {
  if (!isPlaying && hasEnded && !neighbour(1)) go(Math.max(pieces.findIndex((rounds) => rounds && !rounds[0].is_header), 0), 0);
  play(!isPlaying);
});

position.addEventListener("input", () => {
  play(false);
  go(piece, position.valueAsNumber);
});

/** @type {AbortController | undefined} */
let sending;

part("compose").addEventListener("submit", async (event) => {
  event.preventDefault();
  // Hanging up withdraws an earlier text that is still on its way.
  sending?.abort();
  const { signal } = (sending = new AbortController());
  const body = find("message", HTMLInputElement).value;
  try {
    // Every tab gets the reply as an event too, but only after all the rounds.
    const response = await request("POST", "packets?explain=true", { body, signal });
    showReply(await response.json(), hexOf(body));
  } catch (error) {
    if (!signal.aborted) say(`It did not arrive. ${sentence(error)}`, true);
  }
});
