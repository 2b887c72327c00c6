// The ring of roles, and the controls of the link's conditions.

import { request } from "./api.js";
import { make, part, write } from "./dom.js";
import { sentence, small } from "./format.js";

/** @typedef {{listen: string, target: string}} Forward */
/**
 * @typedef {object} Settings
 * @property {string} channel
 * @property {string} true_channel
 * @property {string} scheme
 * @property {number} epsilon
 * @property {number} delay
 * @property {number} feedback_delay
 * @property {number} jitter
 * @property {number} loss
 * @property {number | null} symbol_rate
 */
/**
 * What GET /v1/link returns.
 * @typedef {object} Status
 * @property {Settings} settings
 * @property {Record<string, {pid: number, alive: boolean}>} roles
 * @property {Forward[]} tcp
 * @property {Forward[]} udp
 * @property {Record<string, string>} noises what each name given by --noise stands for
 * @property {number} packets
 * @property {number} bytes
 * @property {number} uses
 * @property {number} resent
 * @property {number} dropped
 * @property {number} connections
 */
/**
 * @typedef {object} Condition
 * @property {keyof Settings} key
 * @property {string} label
 * @property {string} hint
 * @property {number[]} stops the slider's values
 * @property {(stop: number) => string} spell a value as a user would type it
 */

const JOBS = { transmitter: "encodes", channel: "adds the noise", receiver: "decodes" };
const BURSTS = "burst:0.02,0.08,0.0125,0.5";
const CUT = "bsc:0.5";
const UNLIMITED = "unlimited";
const TIMES = [0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1];

/** @type {Condition[]} */
const CONDITIONS = [
  {
    key: "true_channel",
    label: "Noise",
    hint: "bsc:0.1 flips 10% of the bits",
    stops: Array.from({ length: 51 }, (_, percent) => percent / 100),
    spell: (share) => `bsc:${share}`,
  },
  { key: "delay", label: "Delay", hint: "on the way to the receiver", stops: TIMES, spell: time },
  {
    key: "loss",
    label: "Loss",
    hint: "frames lost, and sent again",
    stops: [0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5],
    spell: (share) => `${exact(100 * share)}%`,
  },
  {
    key: "symbol_rate",
    label: "Symbol rate",
    hint: "symbols a second",
    stops: [10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6, Infinity],
    spell: (rate) =>
      rate === Infinity ? UNLIMITED : rate >= 1e6 ? `${exact(rate / 1e6)}M`
      : rate >= 1e3 ? `${exact(rate / 1e3)}k` : `${exact(rate)}`,
  },
  { key: "feedback_delay", label: "Feedback delay", hint: "on the way back", stops: TIMES, spell: time },
  { key: "jitter", label: "Jitter", hint: "how far each delay varies", stops: TIMES, spell: time },
];
const ALWAYS_SHOWN = 4;

/** Without the rounding error of a product. @param {number} value */
function exact(value) {
  return Number(value.toPrecision(12));
}

/** @param {number} seconds */
function time(seconds) {
  return seconds >= 1 ? `${exact(seconds)} s` : `${exact(1000 * seconds)} ms`;
}

/** One condition: a slider and a text box, which show the link's value unless they are in use. */
class Control {
  /** @param {Condition} condition @param {Element} parent */
  constructor(condition, parent) {
    const { key, label, hint, stops, spell } = (this.condition = condition);
    this.isEdited = false;
    this.unanswered = 0;
    this.refusal = make("p", { id: `${key}-refusal`, className: "refusal", role: "alert" });
    this.slider = make("input", { type: "range", max: `${stops.length - 1}`, ariaLabel: `${label} slider` });
    this.box = make("input", { type: "text", id: key, autocomplete: "off", spellcheck: false });
    this.box.setAttribute("aria-describedby", this.refusal.id);
    const names = make("div", {}, make("label", { htmlFor: key }, label), make("span", { className: "caption" }, hint));
    this.row = make("div", { className: "control" }, names, this.slider, this.box, this.refusal);
    parent.append(this.row);

    this.slider.addEventListener("input", () => {
      this.isEdited = true;
      this.box.value = this.slider.ariaValueText = spell(stops[this.slider.valueAsNumber]);
    });
    this.box.addEventListener("input", () => (this.isEdited = true));
    this.row.addEventListener("change", () => this.apply(this.box.value.trim()));
    // An edit that ends at the old value fires no change.
    this.row.addEventListener("focusout", () => (this.isEdited = false));
    this.slider.addEventListener("pointerup", () => (this.isEdited = false));
  }

  /** @param {string} text */
  async apply(text) {
    const { key, label } = this.condition;
    const isUnlimited = key === "symbol_rate" && ["", UNLIMITED].includes(text.toLowerCase());
    const body = JSON.stringify({ [key]: isUnlimited ? null : text });
    this.isEdited = false;
    this.unanswered += 1;
    const refusal = await act("PATCH", "link", body);
    this.unanswered -= 1;
    if (status) this.show(status.settings);
    write(this.refusal, refusal.startsWith(key) ? refusal.replace(key, label) : refusal);
    this.box.ariaInvalid = `${Boolean(refusal)}`;
  }

  /** @param {Settings} settings */
  show(settings) {
    if (this.isEdited || this.unanswered) return;
    const { key, stops, spell } = this.condition;
    const value = settings[key] ?? Infinity;
    const text = typeof value === "string" ? value : spell(value);
    if (this.box.value !== text) this.box.value = this.box.title = this.slider.ariaValueText = text;
    const place = typeof value === "string" ? Number(/^bsc:(.+)/.exec(value)?.[1]) : value;
    this.slider.classList.toggle("unused", Number.isNaN(place));
    this.slider.valueAsNumber = Math.max(stops.findLastIndex((stop) => stop <= place), 0);
  }
}

const controls = CONDITIONS.map(
  (condition, index) => new Control(condition, part(index < ALWAYS_SHOWN ? "controls" : "more-controls")),
);
const [noise] = controls;
const presets = make("div", { className: "presets" });
const noiseNotes = make("p", { className: "caption notes" });
noise.refusal.before(presets, noiseNotes);

const roles = Object.entries(JOBS).map(([name, job]) => {
  const state = make("p", { className: "state" });
  const pid = make("p", { className: "caption" });
  const buttons = ["Kill", "Restart"].map((verb) => {
    const button = make("button", { type: "button", ariaLabel: `${verb} the ${name}` }, verb);
    button.addEventListener("click", async () => {
      if (button.ariaDisabled === "true") return;
      if (verb === "Restart") restarting.add(name);
      if (status) showLink(status);
      write(part("role-refusal"), await act("POST", `roles/${name}/${verb.toLowerCase()}`));
      restarting.delete(name);
      if (status) showLink(status);
    });
    return button;
  });
  part(name).append(make("p", { className: "caption" }, job), state, pid, make("div", { className: "row" }, ...buttons));
  return { name, state, pid, buttons };
});

/** @type {Set<string>} */
const restarting = new Set();
/** @type {Status | undefined} */
let status;
/** @type {Promise<unknown>} */
let lastChange = Promise.resolve();

/**
 * Ask for a change, and show the link as it then is. Returns the refusal, if there is one.
 * @param {string} method
 * @param {string} path
 * @param {string} [body]
 */
async function act(method, path, body) {
  // A held arrow key asks for many values, and the last one must be the one that stays.
  const turn = method === "PATCH" ? lastChange : Promise.resolve();
  const answer = turn.then(() => request(method, path, { body })).then((response) => response.json());
  if (method === "PATCH") lastChange = answer.catch(() => {});
  try {
    status = await answer;
    return "";
  } catch (error) {
    return sentence(error);
  } finally {
    if (status) showLink(status);
  }
}

/** Offer the noises that fit this link. @param {Status} link @param {boolean} isBinary */
export function offerNoises(link, isBinary) {
  const { channel } = link.settings;
  const usual = isBinary ? [["None", "bsc:0"], ["Bursts", BURSTS], ["Cut the wire", CUT]] : [];
  const named = Object.keys(link.noises).filter((name) => name !== channel).map((name) => [name, name]);
  const buttons = [["As expected", channel], ...usual, ...named].map(([label, value]) => {
    const button = make("button", { type: "button", value, title: value }, label);
    button.addEventListener("click", () => noise.apply(value));
    return button;
  });
  presets.replaceChildren(...buttons);
  noise.slider.hidden = !isBinary;
}

/** What reading the noise had to say about it. @param {string[]} notes */
export const showNotes = (notes) => write(noiseNotes, notes.join(" "));

/** Why nothing can get through, or "" if something can. @param {Status} link */
export function obstacle(link) {
  const dead = roles.filter(({ name }) => !link.roles[name].alive).map(({ name }) => `the ${name}`);
  if (dead.length) {
    const who = `${new Intl.ListFormat("en").format(dead)} ${dead.length > 1 ? "are" : "is"}`;
    return `The link is down, because ${who} not running. Press Restart, and traffic goes on.`;
  }
  return link.settings.true_channel === CUT
    ? "The link is down: half of all bits are flipped, so what is heard says nothing of what was sent. Lower the noise."
    : "";
}

/** @param {Status} link */
export function showLink(link) {
  status = link;
  const { scheme, channel, epsilon, true_channel } = link.settings;
  write(part("code"), `The scheme ${scheme} expects the noise ${channel}. Its error target is ε = ${small(epsilon)}.`);
  for (const { name, state, pid, buttons } of roles) {
    const role = link.roles[name];
    part(name).classList.toggle("dead", !role.alive);
    write(state, restarting.has(name) ? "starting" : role.alive ? "alive" : "dead");
    write(pid, role.alive ? `process ${role.pid}` : "no process");
    buttons[0].ariaDisabled = `${!role.alive}`;
    buttons[1].ariaDisabled = `${restarting.has(name)}`;
    buttons[1].classList.toggle("primary", !role.alive);
  }
  for (const control of controls) control.show(link.settings);
  for (const button of presets.querySelectorAll("button")) {
    button.ariaPressed = `${(link.noises[button.value] ?? button.value) === true_channel}`;
  }
}

/** @param {Status} link */
export function showForwards(link) {
  const lines = Object.entries({ TCP: link.tcp, UDP: link.udp }).flatMap(([protocol, forwards]) =>
    forwards.map(({ listen, target }) => `${protocol} ${listen} leads through the link to ${target}`),
  );
  part("forwards").replaceChildren(...lines.map((line) => make("li", {}, line)));
}

/** A changed condition in the controls' words. @param {Partial<Settings>} changes */
export function describeChanges(changes) {
  const words = CONDITIONS.filter(({ key }) => key in changes).map(({ key, label, spell }) => {
    const value = changes[key] ?? Infinity;
    return `${label.toLowerCase()} ${typeof value === "string" ? value : spell(value)}`;
  });
  return words.join(", ");
}
