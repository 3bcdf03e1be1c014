// Building blocks. Data only ever becomes text nodes and attribute values, never markup.

import { describe, encode } from "./api.js";

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {string | boolean | undefined | ((event: Event) => unknown)} Attribute a function is a listener */

/** @param {Child[]} children */
const present = (children) => children.flatMap((child) => (child ? [child] : []));

/**
 * Makes an element.
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Record<string, Attribute>} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/**
 * Replaces a parent's children if they differ, and keeps the keyboard's place.
 * @param {HTMLElement} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  const fresh = /** @type {HTMLElement} */ (parent.cloneNode());
  fresh.append(...present(children));
  if (fresh.isEqualNode(parent)) return;
  const controls = () => [...parent.querySelectorAll("a, button, select, input")];
  const focusIndex = controls().findIndex((control) => control === document.activeElement);
  parent.replaceChildren(...fresh.childNodes);
  const successor = controls()[focusIndex];
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}

/** @param {import("./api.js").Query} query */
export const link = (query) => `#${encode(query)}`;

/**
 * A state or quality, told by a word as well as a colour.
 * @param {string} state
 * @param {string} [text]
 */
export const badge = (state, text = state) => h("span", { class: `badge ${state}` }, text);

/** @param {Child[]} children */
export const aside = (...children) => h("span", { class: "aside" }, ...children);

/**
 * Stands where there is nothing to show, or not yet.
 * @param {string} text
 */
export const placeholder = (text) => h("p", { class: "placeholder" }, text);

/** @param {import("./api.js").Problem | Error | undefined} error */
export function errorNote(error) {
  if (!error) return undefined;
  // Spreading an Error leaves out its message.
  const problem = { code: "", ...error, message: error.message };
  return h("p", { class: "fault" }, describe(problem));
}

/**
 * @param {Child} title
 * @param {Child[]} children
 */
export const card = (title, ...children) => h("section", { class: "card" }, h("h2", {}, title), ...children);

/**
 * @param {string | undefined} digits
 * @param {string} [unit]
 */
export function amount(digits, unit) {
  if (!digits) return "–";
  return h("span", { class: "amount" }, digits, unit && h("small", {}, ` ${unit}`));
}

/** @param {[string, Child][]} pairs those without a value are left out */
export function facts(pairs) {
  const items = pairs.map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl", { class: "facts" }, ...items);
}

/**
 * A table that stacks its cells on a narrow screen.
 * @param {string[]} columns a title that ends in # heads numbers
 * @param {(Child | Child[])[][]} rows
 */
export function table(columns, rows) {
  const titles = columns.map((column) => column.replace(/#$/, ""));
  const kinds = columns.map((column) => column.endsWith("#") && "number");
  const head = h("tr", {}, ...titles.map((title, i) => h("th", { scope: "col", class: kinds[i] }, title)));
  /**
   * @param {Child | Child[]} content
   * @param {number} i
   */
  const cell = (content, i) => h("td", { class: kinds[i], "data-title": titles[i] }, ...[content].flat());
  const body = rows.map((row) => h("tr", {}, ...row.map(cell)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, ...body));
}

/**
 * @param {string} label
 * @param {string[][]} options pairs of a value and its text
 * @param {string} chosen
 * @param {(value: string) => void} choose
 */
export function menu(label, options, chosen, choose) {
  const items = options.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  const select = h("select", { "aria-label": label }, ...items);
  select.addEventListener("change", () => choose(select.value));
  return select;
}

/**
 * A menu whose values are shown as they are.
 * @param {string} label
 * @param {string[]} names
 * @param {string} chosen
 * @param {(name: string) => void} choose
 */
export function nameMenu(label, names, chosen, choose) {
  const options = names.map((name) => [name, name]);
  return menu(label, options, chosen, choose);
}

/**
 * Gives nothing for a list that fits on one page.
 * @param {number} offset
 * @param {number} size
 * @param {number} total
 * @param {(offset: number) => void} turn
 */
export function pager(offset, size, total, turn) {
  if (offset <= 0 && total <= size) return undefined;
  /**
   * @param {string} text
   * @param {number} to
   */
  const button = (text, to) => {
    const disabled = to < 0 || to >= Math.max(total, offset);
    const click = () => {
      if (!disabled) turn(to);
    };
    // A button that is truly disabled would lose the keyboard's focus.
    return h("button", { type: "button", "aria-disabled": String(disabled), click }, text);
  };
  const range = aside(`${offset + 1}–${Math.min(offset + size, total)} of ${total}`);
  return h("div", { class: "pager" }, button("Previous", offset - size), range, button("Next", offset + size));
}

/**
 * Makes a loader for one part of a view. A new load cancels the one before, and a failure replaces the
 * part, so that old figures never stand under a new heading.
 * @param {HTMLElement} part
 * @param {AbortSignal} closed
 * @param {(signal: AbortSignal) => Promise<void>} load
 */
export function loader(part, closed, load) {
  let current = new AbortController();
  closed.addEventListener("abort", () => current.abort());
  return async () => {
    current.abort();
    if (closed.aborted) return;
    current = new AbortController();
    const { signal } = current;
    part.setAttribute("aria-busy", "true");
    try {
      await load(signal);
    } catch (error) {
      if (!signal.aborted) fill(part, errorNote(/** @type {Error} */ (error)));
    }
    if (!signal.aborted) part.removeAttribute("aria-busy");
  };
}
