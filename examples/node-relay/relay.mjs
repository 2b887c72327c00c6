// A relay for version 1 of ejslink's protocol (docs/protocol.md): a binary symmetric channel.
// To put your own hardware or simulator in the middle, replace `corrupt`.
//
//   node relay.mjs [--crossover P] [--connect ADDRESS] [--bind ADDRESS] [--timeout SECONDS]

import { parseArgs } from "node:util";
import { decode, encode } from "@msgpack/msgpack";
import { Publisher, Subscriber } from "zeromq";

const VERSION = 1;
const INPUTS = 2, OUTPUTS = 2;
const RING_PREFIX = Buffer.from("93a472696e67", "hex");
const ROW_BYTES = 16, SYMBOL_AT = 12, IDLE = -1n, MAX_LANES = 1024, MAX_STEP = 2 ** 31 - 1;
const ASKS_BLOCKS = 1, CARRIES_BLOCKS = 2;
const KEPT_EPOCHS = 16;
const TICK_MS = 50, WAIT_MS = 250, SILENCE_MS = 1000, CLOSE_MS = 2000;

const isCount = (value) => Number.isSafeInteger(value) && value >= 0;
const isBytes = (value) => value instanceof Uint8Array;
const oneOf = (...choices) => (value) => choices.includes(value);
const isRole = oneOf("transmitter", "channel", "receiver");
const isAbsentOrCount = (value) => value === undefined || isCount(value);
const FIELDS = new Map([
  ["ready", [isCount, isCount, isCount, isAbsentOrCount]],
  ["inputs", [isCount, isCount, isBytes, isCount, isCount, isCount]],
  ["input_blocks", [isCount, isCount, isBytes, isBytes, isCount, isCount, isCount]],
  ["join", [isCount]],
  ["wait", [isRole, oneOf("silent", "version", "alphabets", "payload", "scheme")]],
  ["close", [isCount, isRole, oneOf("done", "unverified", "overrun", "mismatch", "failed"), oneOf(1, 2)]],
  ["ping", []],
]);

/** One use of the channel: the output for input x. */
function corrupt(x) {
  return Math.random() < crossover ? 1 - x : x;
}

/** A frame's body as [kind, ...fields], without any fields that we do not know, or null to drop it. */
function read(bytes) {
  try {
    const [topic, version, body] = decode(bytes);
    const checks = Array.isArray(body) && FIELDS.get(body[0]);
    const valid = topic === "ring" && version === VERSION && checks && checks.every((is, at) => is(body[at + 1]));
    return valid ? body.slice(0, checks.length + 1) : null;
  } catch {
    return null;
  }
}

/** Each lane's row, or null if any is out of range. `value` is its symbol, or its count of them. */
function readLanes(rows) {
  const count = rows.length / ROW_BYTES;
  if (!Number.isInteger(count) || count < 1 || count > MAX_LANES) return null;
  const lanes = [];
  for (let at = 0; at < rows.length; at += ROW_BYTES) {
    const number = rows.readBigInt64LE(at), step = rows.readInt32LE(at + 8), value = rows.readInt32LE(at + SYMBOL_AT);
    if (number < IDLE || step < 0 || value < 0) return null;
    lanes.push({ at, idle: number === IDLE, step, value });
  }
  return lanes;
}

/** The `bin` field of `outputs`, with y in place of x, or null if the round is to be dropped. */
function passSymbols(rows) {
  const lanes = readLanes(rows);
  if (!lanes || lanes.some(({ value }) => value >= INPUTS)) return null;
  for (const { at, idle, value } of lanes) if (!idle) rows.writeInt32LE(corrupt(value), at + SYMBOL_AT);
  return [rows];
}

/** The same for the two `bin` fields of `output_blocks`. */
function passBlocks(rows, symbols) {
  const lanes = readLanes(rows);
  if (!lanes || lanes.some(({ idle, step, value }) => value > (idle ? 0 : MAX_STEP - step))) return null;
  if (2 * lanes.reduce((sum, { value }) => sum + value, 0) !== symbols.length) return null;
  const inputs = Array.from({ length: symbols.length / 2 }, (_, k) => symbols.readUInt16LE(2 * k));
  if (inputs.some((x) => x >= INPUTS)) return null;
  inputs.forEach((x, k) => symbols.writeUInt16LE(corrupt(x), 2 * k));
  return [rows, symbols];
}

/** The states, without I/O. `receive` and `tick` return a body to send, or null. */
class Relay {
  epoch = null;
  epochs = []; // a late frame can bring an old epoch back just as the session closes
  round = -1;
  answer = null;
  told = null;
  closing = null;
  heardAt = -Infinity;
  spokeAt = -Infinity;
  ending = null; // once set, the relay stops

  constructor(timeoutMs, now) {
    this.timeoutMs = timeoutMs;
    this.progressAt = now;
  }

  receive(body, now) {
    const [kind, ...fields] = body;
    if (kind === "ping") return body;
    this.heardAt = now;
    if (kind === "close") return this.onClose(body, now);
    if (this.closing) return null;
    if (kind === "inputs") return this.onRound(fields, passSymbols, "outputs", now);
    if (kind === "input_blocks") return this.onRound(fields, passBlocks, "output_blocks", now);
    if (kind === "ready") return this.onReady(fields);
    // A `wait` is not passed on. We keep it for our own, and a complaint outranks mere silence.
    if (kind === "wait" && !(this.complaint() && body[2] === "silent")) this.told = body;
    return kind === "join" ? body : null;
  }

  onReady([epoch, inputs, outputs, blocks]) {
    if (inputs !== INPUTS || outputs !== OUTPUTS) return this.refuse();
    this.enter(epoch);
    return ["ready", epoch, inputs, outputs, ...(blocks === ASKS_BLOCKS ? [CARRIES_BLOCKS] : [])];
  }

  onRound([epoch, round, ...rest], pass, answerKind, now) {
    const bins = rest.slice(0, -3), [inputs, outputs, encodingNs] = rest.slice(-3);
    if (inputs !== INPUTS || outputs !== OUTPUTS) return this.refuse();
    // A resent round gets the same answer, so that no symbol is drawn twice.
    if (epoch === this.epoch && round <= this.round) return round === this.round ? this.answer : null;
    const received = pass(...bins.map((bin) => Buffer.from(bin)));
    if (!received) return null;
    const relayNs = encodingNs ? Math.round(1e6 * (performance.now() - now)) : 0;
    this.enter(epoch);
    Object.assign(this, { round, progressAt: now, told: null });
    return (this.answer = [answerKind, epoch, round, ...received, encodingNs, relayNs]);
  }

  onClose(body, now) {
    const [, epoch, origin, reason, lap] = body;
    if (!this.epochs.includes(epoch) || origin === "channel") return null;
    this.closing ??= { body, reason, until: now + CLOSE_MS };
    if (lap === 2) this.ending = reason;
    return body;
  }

  enter(epoch) {
    if (epoch === this.epoch) return;
    Object.assign(this, { epoch, round: -1, epochs: [...this.epochs, epoch].slice(-KEPT_EPOCHS) });
  }

  refuse() {
    if (this.epoch !== null) return null;
    this.ending = "the session's alphabets are not binary";
    return ["wait", "channel", "alphabets"];
  }

  tick(now) {
    if (this.closing) {
      if (now >= this.closing.until) this.ending = this.closing.reason;
      return this.closing.body;
    }
    if (now - this.progressAt >= this.timeoutMs) this.ending = `no progress: ${this.blame(now).slice(1).join(" ")}`;
    if (now - Math.max(this.progressAt, this.spokeAt) < WAIT_MS) return null;
    this.spokeAt = now;
    return this.blame(now);
  }

  complaint() {
    return this.told !== null && this.told[2] !== "silent";
  }

  blame(now) {
    if (now - this.heardAt >= SILENCE_MS && !this.complaint()) return ["wait", "transmitter", "silent"];
    return this.told ?? ["wait", "receiver", "silent"];
  }
}

async function serve(relay, connect, bind) {
  const outbox = new Publisher({ linger: 200, sendHighWaterMark: 64 });
  const inbox = new Subscriber({ linger: 0, receiveTimeout: TICK_MS, reconnectInterval: 20, maxMessageSize: 2 ** 16 });
  const send = (body) => body && outbox.send(encode(["ring", VERSION, body]));
  try {
    await outbox.bind(bind);
    inbox.subscribe(RING_PREFIX);
    inbox.connect(connect);
    for (let tickAt = 0; relay.ending === null; ) {
      const parts = await inbox.receive().catch((error) => {
        if (error.code !== "EAGAIN") throw error;
      });
      const now = performance.now(), body = parts && read(parts[0]);
      if (body) await send(relay.receive(body, now));
      if (now >= tickAt && relay.ending === null) {
        tickAt = now + TICK_MS;
        await send(relay.tick(now));
      }
    }
  } finally {
    inbox.close();
    outbox.close();
  }
}

function fail(message, status) {
  console.error(`relay: ${message}`);
  process.exitCode = status;
}

let crossover;
try {
  const text = (value) => ({ type: "string", default: value });
  const { values } = parseArgs({
    options: {
      crossover: text("0.11"),
      connect: text("tcp://127.0.0.1:27181"),
      bind: text("tcp://127.0.0.1:27182"),
      timeout: text("60"),
    },
  });
  crossover = Number(values.crossover);
  if (!(crossover >= 0 && crossover <= 1)) throw new Error("--crossover must be from 0 to 1");
  if (!(values.timeout > 0)) throw new Error("--timeout must be a number of seconds above 0");
  const relay = new Relay(1000 * values.timeout, performance.now());
  await serve(relay, values.connect, values.bind);
  if (relay.ending !== "done") fail(`the session ended early (${relay.ending})`, 1);
} catch (error) {
  fail(error.message, 2);
}
