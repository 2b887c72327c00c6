// A small SVG chart. Each series is one path, so the number of elements does not grow with the data.

/** @typedef {[x: number, y: number]} Point */
/** @typedef {{from: number, to: number, ticks: [number, string][], title?: string}} Axis */

import { rounded } from "./format.js";

const RIGHT = 12;
const TOP = 13;

/**
 * An axis from 0 to a round number that is at least `most`.
 * @param {number} most
 * @param {number} steps at most this many between ticks
 * @returns {Axis}
 */
export function linearAxis(most, steps) {
  const power = 10 ** Math.floor(Math.log10(most / steps));
  const step = power * ([1, 2, 5].find((factor) => factor * power * steps >= most) ?? 10);
  const count = Math.ceil(most / step);
  const places = Array.from({ length: count + 1 }, (_, index) => index * step);
  return { from: 0, to: count * step, ticks: places.map((place) => [place, rounded(place)]) };
}

/**
 * An axis for logarithms to base 10, between whole powers.
 * @param {number} least
 * @param {number} most
 * @param {(value: number) => string} label
 * @returns {Axis}
 */
export function logAxis(least, most, label) {
  const to = Math.ceil(Math.log10(most));
  const from = Math.min(Math.floor(Math.log10(least)), to - 1);
  /** @type {Axis["ticks"]} */
  const ticks = [];
  for (let power = to; power >= from; power -= Math.ceil((to - from) / 4)) {
    ticks.push([power, label(Number(`1e${power}`))]);
  }
  return { from, to, ticks };
}

export class Chart {
  /**
   * Clear `svg`, and draw the axes. Only an x axis with a title has its ticks labelled.
   * @param {SVGSVGElement} svg
   * @param {{width: number, height: number}} size
   * @param {Axis} x
   * @param {Axis} y
   */
  constructor(svg, { width, height }, x, y) {
    this.svg = svg;
    const left = y.title ? 58 : 50;
    const bottom = height - (x.title ? 36 : 6);
    const right = width - RIGHT;
    this.box = { left, right, bottom, top: TOP };
    /** @param {number} value */
    this.x = (value) => Math.round(left + ((value - x.from) / (x.to - x.from)) * (right - left));
    /** @param {number} value */
    this.y = (value) => Math.round(bottom - ((value - y.from) / (y.to - y.from)) * (bottom - TOP));
    svg.replaceChildren();
    const rows = y.ticks.map(([value]) => `M${left} ${this.y(value) + 0.5}H${right}`);
    const columns = x.ticks.map(([value]) => `M${this.x(value) + 0.5} ${TOP}V${bottom}`);
    this.path([...rows, ...columns].join(""), "grid");
    for (const [value, label] of y.ticks) this.text(left - 6, this.y(value) + 4, label, "end");
    if (y.title) {
      const title = this.text(-(TOP + bottom) / 2, 10, y.title);
      title.setAttribute("transform", "rotate(-90)");
    }
    if (x.title) {
      for (const [value, label] of x.ticks) this.text(this.x(value), bottom + 16, label);
      this.text((left + right) / 2, bottom + 32, x.title);
    }
  }

  /** @param {Point[]} points @param {string} [style] */
  line(points, style = "") {
    if (points.length) this.path(`M${this.#pixels(points).join("L")}h0`, `line ${style}`);
  }

  /** A line with the space below it shaded. @param {Point[]} points */
  area(points) {
    if (!points.length) return;
    const start = `M${this.x(points[0][0])} ${this.box.bottom}`;
    this.path(`${start}L${this.#pixels(points).join("L")}V${this.box.bottom}`, "area");
    this.line(points);
  }

  /** @param {Point[]} points @param {string} [style] */
  dots(points, style = "") {
    const distinct = [...new Set(this.#pixels(points))];
    this.path(distinct.map((pixel) => `M${pixel}h0`).join(""), `dots ${style}`);
  }

  /** Bars at whole numbers. @param {Point[]} points @param {string} [style] */
  bars(points, style = "") {
    const half = Math.min(Math.max(0.35 * (this.x(1) - this.x(0)), 0.5), 24);
    const { bottom } = this.box;
    const bars = points.map(([x, y]) => `M${this.x(x) - half} ${bottom}V${this.y(y)}h${2 * half}V${bottom}`);
    this.path(bars.join(""), `bars ${style}`);
  }

  /** @param {string} d @param {string} style */
  path(d, style) {
    this.#add("path", { d, class: style });
  }

  /** @param {number} x @param {number} y @param {string} words */
  text(x, y, words, anchor = "middle", style = "") {
    const element = this.#add("text", { x, y, "text-anchor": anchor, class: style });
    element.textContent = words;
    return element;
  }

  /** @param {Point[]} points */
  #pixels(points) {
    return points.map(([x, y]) => `${this.x(x)} ${this.y(y)}`);
  }

  /** @param {string} tag @param {Record<string, string | number>} attributes */
  #add(tag, attributes) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
    return this.svg.appendChild(element);
  }
}

/**
 * Call `draw` whenever a chart's size changes, and keep its size so that drawing forces no layout.
 * @param {SVGSVGElement} svg
 * @param {() => void} draw
 */
export function measured(svg, draw) {
  const size = { width: 0, height: 0 };
  new ResizeObserver(([{ contentRect }]) => {
    Object.assign(size, { width: contentRect.width, height: contentRect.height });
    draw();
  }).observe(svg);
  return size;
}
