// What the charts share: uPlot in the page's colours, a readout, and keys to move through the points.

import { h } from "./dom.js";

/** How many points PageUp and PageDown move by. */
const PAGE_STEP = 20;
/** A shorter drag is a click, in pixels. */
const MIN_DRAG = 4;

/**
 * Gives a colour of the style sheet.
 * @param {string} name
 */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/**
 * Fills with stripes, so that a mark does not rest on colour alone.
 * @param {uPlot} plot
 * @param {string} name
 */
export function stripes(plot, name) {
  const side = Math.round(6 * devicePixelRatio);
  const tile = h("canvas", { width: `${side}`, height: `${side}` });
  const pen = /** @type {CanvasRenderingContext2D} */ (tile.getContext("2d"));
  pen.strokeStyle = colour(name);
  pen.lineWidth = side / 3;
  for (const shift of [-side, 0, side]) {
    pen.moveTo(shift - side, 2 * side);
    pen.lineTo(shift + 2 * side, -side);
  }
  pen.stroke();
  return plot.ctx.createPattern(tile, "repeat") ?? colour(name);
}

/**
 * @param {uPlot} plot
 * @param {number[][]} gaps
 */
function shade(plot, gaps) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.fillStyle = stripes(plot, "gap");
  for (const gap of gaps) {
    const [left, right] = gap.map((x) => plot.valToPos(x, "x", true));
    ctx.fillRect(left, bbox.top, Math.max(right - left, 1), bbox.height);
  }
  ctx.restore();
}

/**
 * @typedef {object} Drawing
 * @property {string} label
 * @property {uPlot.AlignedData} data
 * @property {uPlot.Series[]} series
 * @property {[number, number]} span
 * @property {number[][]} gaps stretches of the x axis without data
 * @property {uPlot.Axis} axis the x axis
 * @property {(index: number) => string} describe words one point, with its exact digits
 * @property {string} summary stands while no point is chosen
 * @property {boolean} fromZero
 * @property {(from: number, to: number) => void} [zoom]
 */

/** A place for one chart, which follows its width and the colour scheme. */
export class Chart {
  canvas = h("div", { class: "chart", tabindex: "0", role: "img" });
  readout = h("p", { class: "readout", "aria-live": "polite" });
  /** @type {uPlot | undefined} */
  #plot;

  /** @param {AbortSignal} closed */
  constructor(closed) {
    const sizes = new ResizeObserver(() => this.#plot?.setSize(this.#size()));
    sizes.observe(this.canvas);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.addEventListener("change", () => this.#plot?.redraw(), { signal: closed });
    this.canvas.addEventListener("keydown", (event) => this.#moveCursor(event));
    closed.addEventListener("abort", () => {
      sizes.disconnect();
      this.#plot?.destroy();
    });
  }

  #size() {
    return { width: this.canvas.clientWidth, height: this.canvas.clientHeight };
  }

  /** @param {KeyboardEvent} event */
  #moveCursor(event) {
    const plot = this.#plot;
    if (!plot) return;
    const last = plot.data[0].length - 1;
    const at = plot.cursor.idx ?? last + 1;
    /** @type {Record<string, number | undefined>} */
    const targets = {
      ArrowLeft: at - 1,
      ArrowRight: at + 1,
      PageUp: at - PAGE_STEP,
      PageDown: at + PAGE_STEP,
      Home: 0,
      End: last,
    };
    const to = targets[event.key];
    if (to === undefined) return;
    event.preventDefault();
    const x = plot.data[0][Math.max(0, Math.min(last, to))];
    plot.setCursor({ left: plot.valToPos(x, "x"), top: 0 });
  }

  /**
   * Draws into parent, with the rest below.
   * @param {HTMLElement} parent
   * @param {Drawing} drawing
   * @param {HTMLElement[]} rest
   */
  draw(parent, drawing, ...rest) {
    if (this.canvas.parentNode !== parent) parent.replaceChildren(this.readout, this.canvas, ...rest);
    this.canvas.setAttribute("aria-label", `${drawing.label}. The arrow keys move through the values.`);
    this.readout.textContent = drawing.summary;
    /** @param {uPlot} plot */
    const showPoint = ({ cursor }) => {
      this.readout.textContent = cursor.idx == null ? drawing.summary : drawing.describe(cursor.idx);
    };
    /** @type {uPlot.Options} */
    const options = {
      ...this.#size(),
      legend: { show: false },
      padding: [8, 20, 0, 0],
      cursor: { y: false, points: { show: false }, drag: { x: Boolean(drawing.zoom), setScale: false } },
      scales: {
        x: { time: false, range: () => drawing.span },
        y: drawing.fromZero ? { range: (_, low, high) => rangeWithZero(low, high) } : {},
      },
      series: [{}, ...drawing.series],
      axes: axes(drawing.axis),
      hooks: {
        drawClear: [(plot) => shade(plot, drawing.gaps)],
        setCursor: [showPoint],
        setSelect: [(plot) => zoomToSelection(plot, drawing)],
      },
    };
    this.#plot?.destroy();
    this.#plot = new uPlot(options, drawing.data, this.canvas);
  }
}

/**
 * @param {number} low
 * @param {number} high
 */
function rangeWithZero(low, high) {
  const padding = 0.1;
  return uPlot.rangeNum(Math.min(low, 0), Math.max(high, 0), padding, true);
}

/**
 * @param {uPlot.Axis} x what is special to a chart's x axis
 * @returns {uPlot.Axis[]}
 */
function axes(x) {
  const common = {
    stroke: () => colour("muted"),
    font: "12px system-ui, sans-serif",
    grid: { stroke: () => colour("line"), width: 1 },
    ticks: { show: false },
  };
  return [
    { ...common, size: 28, space: 64, ...x },
    { ...common, values: (_, ticks) => ticks.map(String), size: (_, labels) => widthFor(labels ?? []) },
  ];
}

/**
 * Gives the pixels that the y axis needs.
 * @param {string[]} labels
 */
function widthFor(labels) {
  const margin = 14;
  const digitWidth = 7.5;
  const digits = Math.max(4, ...labels.map((label) => label.length));
  return margin + digits * digitWidth;
}

/**
 * @param {uPlot} plot
 * @param {Drawing} drawing
 */
function zoomToSelection(plot, drawing) {
  const { left, width } = plot.select;
  if (width > MIN_DRAG) drawing.zoom?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
}

/** @param {[string, string][]} keys a class and its meaning */
export function legend(keys) {
  const items = keys.map(([kind, text]) => h("span", { class: kind }, text));
  return h("p", { class: "legend" }, ...items);
}
