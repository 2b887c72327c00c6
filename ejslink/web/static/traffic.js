// The traffic of the last minutes: four charts on one time axis, and the latest packets.

import { request } from "./api.js";
import { Chart, linearAxis, logAxis, measured } from "./chart.js";
import { find, make, part, write } from "./dom.js";
import { byteUnit, clock, duration, sentence, size, whole } from "./format.js";
import { describeChanges } from "./link.js";

/** @typedef {import("./chart.js").Point} Point */
/**
 * What passed in the `seconds` up to `time_s`. Times are in seconds since the link opened.
 * @typedef {object} Sample
 * @property {number} time_s
 * @property {number} seconds
 * @property {number} bytes
 * @property {number} uses
 * @property {number} flipped
 * @property {number} queued bytes
 * @property {number} travelling packets that the link has taken and not yet decoded
 * @property {[endedAt: number, latency: number, isDelivered: boolean][]} latencies
 * @property {boolean} thinned whether `latencies` leaves some packets out
 */
/**
 * @typedef {object} Mark
 * @property {number} number
 * @property {number} time_s
 * @property {string} kind
 * @property {string} [role]
 * @property {Partial<import("./link.js").Settings>} [changes]
 */
/**
 * A line of the packet log.
 * @typedef {object} Packet
 * @property {number} number
 * @property {number} time_s
 * @property {number} bytes
 * @property {number | null} wait_s
 * @property {number} latency_s
 * @property {number | null} uses
 * @property {number | null} rounds
 * @property {string} outcome
 */

const KEPT_SAMPLES = 300;
const KEPT_MARKS = 100;
const LISTED_MARKS = 6;
const ROWS = 10;
// A browser has six connections to a host, and the controls must always find a free one.
const TEST_PACKETS = { bytes: 8, everyMs: 200, mostAtOnce: 3 };

/** @type {Sample[]} */
let samples = [];
/** @type {Mark[]} */
let marks = [];
/** @type {Packet[]} */
let packets = [];
let openedAt = 0;
let isDrawDue = false;

const span = find("span", HTMLSelectElement);
const [flips, latency, queue, throughput] = ["flips", "latency", "queue", "throughput"].map((id) => {
  const svg = find(id, SVGSVGElement);
  return { svg, room: measured(svg, drawSoon) };
});

/**
 * Forget everything, since a new stream begins with the history.
 * @param {number} unixSeconds when the link opened
 * @param {boolean} isBinary
 */
export function resetTraffic(unixSeconds, isBinary) {
  [samples, marks, packets, openedAt] = [[], [], [], unixSeconds];
  write(part("flips-unit"), `% of those sent${isBinary ? "" : ", with any that were erased"}`);
  addPackets([]);
  drawSoon();
}

/** @param {Sample} sample */
export function addSample(sample) {
  samples = [...samples.slice(1 - KEPT_SAMPLES), sample];
  drawSoon();
}

/** For how many of the last seconds packets have waited and no symbol has crossed. */
export const stalledSeconds = () =>
  samples.length - 1 - samples.findLastIndex(({ uses, travelling }) => uses || !travelling);

/** @param {Mark} mark */
export function addMark(mark) {
  marks = [...marks.slice(1 - KEPT_MARKS), mark];
  drawSoon();
}

/** @param {Packet[]} ended */
export function addPackets(ended) {
  packets = [...packets, ...ended.slice(-ROWS)].slice(-ROWS);
  const rows = packets.toReversed().map((packet) => {
    const cells = [
      whole(packet.number),
      clock(openedAt + packet.time_s),
      whole(packet.bytes),
      packet.wait_s === null ? "–" : duration(packet.wait_s),
      duration(packet.latency_s),
      packet.uses === null ? "–" : whole(packet.uses),
      packet.rounds === null ? "–" : whole(packet.rounds),
      packet.outcome.replace("_", " "),
    ];
    const className = packet.outcome === "delivered" ? "" : "bad";
    return make("tr", { className }, ...cells.map((cell) => make("td", {}, cell)));
  });
  if (!rows.length) rows.push(make("tr", {}, make("td", { colSpan: 8 }, "No packets yet.")));
  part("packets").replaceChildren(...rows);
}

/** @param {import("./link.js").Status} link */
export function showTotals(link) {
  const totals = [["Packets", whole(link.packets)], ["Data", size(link.bytes)], ["Channel uses", whole(link.uses)]];
  if (link.tcp.length) totals.push(["Connections", whole(link.connections)], ["Resent", whole(link.resent)]);
  if (link.udp.length) totals.push(["Dropped", whole(link.dropped)]);
  part("totals").replaceChildren(
    ...totals.map(([name, figure]) => make("div", {}, make("dt", {}, name), make("dd", {}, figure))),
  );
}

function drawSoon() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    if (flips.room.width) draw();
  });
}

function draw() {
  const seconds = Number(span.value);
  const now = Math.max(samples.at(-1)?.time_s ?? 0, marks.at(-1)?.time_s ?? 0);
  const from = now - seconds;
  const shown = samples.filter(({ time_s }) => time_s - 1 >= from);
  const marked = marks.filter(({ time_s }) => time_s >= from);
  const step = seconds / (seconds > 120 ? 5 : 6);
  /** @type {[number, string][]} */
  const ticks = Array.from({ length: seconds / step + 1 }, (_, n) => [now - n * step, `${n * step}`]);

  /** @param {typeof flips} panel @param {import("./chart.js").Axis} y */
  function begin({ svg, room }, y) {
    const title = svg === throughput.svg ? "seconds ago" : undefined;
    const chart = new Chart(svg, room, { from, to: now, ticks, title }, y);
    drawMarks(chart, marked, svg === flips.svg);
    return chart;
  }
  /** @param {(sample: Sample) => number} value @returns {Point[]} */
  const series = (value) => shown.map((sample) => [sample.time_s - sample.seconds / 2, value(sample)]);
  /** @param {Point[]} points @param {number} least */
  const fitted = (points, least) => linearAxis(Math.max(least, ...points.map(([, y]) => y || 0)), 3);

  // A second without symbols has no share, so the line breaks there.
  const shares = series(({ flipped, uses }) => (100 * flipped) / uses);
  const flipChart = begin(flips, fitted(shares, 10));
  for (const stretch of stretches(shares)) flipChart.area(stretch);
  flipChart.dots(stretches(shares).filter(({ length }) => length === 1).flat());

  const ended = shown.flatMap(({ latencies }) => latencies).filter(([, latency_s]) => latency_s > 0);
  const times = ended.length ? ended.map(([, latency_s]) => latency_s) : [0.001, 0.1];
  const latencyChart = begin(latency, logAxis(Math.min(...times), Math.max(...times), duration));
  for (const wanted of [true, false]) {
    const alike = ended.filter(([, , isDelivered]) => isDelivered === wanted);
    latencyChart.dots(alike.map(([time, latency_s]) => [time, Math.log10(latency_s)]), wanted ? "" : "bad large");
  }
  const notes = [shown.some(({ thinned }) => thinned) ? "a sample of packets, with the slowest" : "a dot for each packet"];
  if (ended.some(([, , isDelivered]) => !isDelivered)) notes.push("large if it failed");
  write(part("latency-unit"), notes.join(", "));
  if (!ended.length) {
    const { left, right, top, bottom } = latencyChart.box;
    latencyChart.text((left + right) / 2, (top + bottom) / 2 - 6, "No packets in this time. Tick “Add test packets”.");
  }

  /** @param {typeof flips} panel @param {(sample: Sample) => number} bytes @param {string} words */
  function drawBytes(panel, bytes, words) {
    const [unit, scale] = byteUnit(Math.max(0, ...shown.map(bytes)));
    const points = series((sample) => bytes(sample) / scale);
    begin(panel, fitted(points, unit === "B" ? 10 : 1)).area(points);
    write(part(`${panel.svg.id}-unit`), `${unit === "B" ? "bytes" : unit} ${words}`);
  }
  drawBytes(queue, (sample) => sample.queued, "waiting or on their way");
  drawBytes(throughput, (sample) => sample.bytes / sample.seconds, "delivered a second");

  part("marks").replaceChildren(
    ...marked.slice(-LISTED_MARKS).map((mark) =>
      make("li", { className: isDeath(mark) ? "bad" : "" }, make("b", {}, letter(mark)), ` ${describe(mark)}`),
    ),
  );
}

/** The runs of points between those that have no value. @param {Point[]} points */
function stretches(points) {
  /** @type {Point[][]} */
  const found = [[]];
  for (const point of points) {
    if (Number.isFinite(point[1])) found[found.length - 1].push(point);
    else found.push([]);
  }
  return found.filter(({ length }) => length);
}

/** @param {Chart} chart @param {Mark[]} marked @param {boolean} hasLetters */
function drawMarks(chart, marked, hasLetters) {
  const { top, bottom } = chart.box;
  let lastLetterAt = Infinity;
  for (const mark of marked.toReversed()) {
    const x = chart.x(mark.time_s);
    const style = isDeath(mark) ? "mark bad" : "mark";
    chart.path(`M${x + 0.5} ${top}V${bottom}`, `dashed ${style}`);
    if (hasLetters && lastLetterAt - x >= 10) {
      chart.text((lastLetterAt = x), top - 4, letter(mark), "middle", style);
    }
  }
}

/** @param {Mark} mark */
const isDeath = ({ kind }) => kind === "killed" || kind === "died";
/** @param {Mark} mark */
const letter = ({ number }) => String.fromCharCode(65 + (number % 26));
/** @param {Mark} mark */
const describe = ({ kind, role, changes }) => (changes ? describeChanges(changes) : `${role} ${kind}`);

span.addEventListener("change", drawSoon);

let testsInFlight = 0;
setInterval(async () => {
  if (!find("load", HTMLInputElement).checked || testsInFlight >= TEST_PACKETS.mostAtOnce) return;
  testsInFlight += 1;
  const body = crypto.getRandomValues(new Uint8Array(TEST_PACKETS.bytes));
  // A packet that fails shows in the charts and the table.
  await request("POST", "packets", { body }).then((response) => response.json()).catch(() => {});
  testsInFlight -= 1;
}, TEST_PACKETS.everyMs);

part("download").addEventListener("click", async () => {
  try {
    const href = URL.createObjectURL(await (await request("GET", "packets")).blob());
    make("a", { href, download: "packets.jsonl" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    write(part("log-refusal"), "");
  } catch (error) {
    write(part("log-refusal"), sentence(error));
  }
});
