// Making elements. Strings only ever become text or attributes' values, never markup.

export const $ = (id) => document.getElementById(id);

export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const ICONS = {
  clock: "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18M12 7v5l3 2",
  cross: "M6 6l12 12M18 6L6 18",
  microphone: "M12 3a3 3 0 0 0-3 3v5a3 3 0 0 0 6 0V6a3 3 0 0 0-3-3M6 11a6 6 0 0 0 12 0M12 17v4",
  play: "M9 6v12l9.5-6z",
  pulse: "M3 12h4l3-7l4 14l3-7h4",
  sliders: "M4 8h16M4 16h16M9 5v6M15 13v6",
  stop: "M7 7h10v10H7z",
  upload: "M12 15V4M8 8l4-4l4 4M5 15v5h14v-5",
};

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true }, svg("path", { d: ICONS[name] }));

/** A screen reader announces every rewrite of a live region, even to the same words. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => `${Math.round(100 * share)}%`;

/** One of the daemon's messages, as a sentence. */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?…]$/.test(text) ? "" : ".");

/** With the commands in it set as code. */
export const prose = (text) => text.split(/`(kwsd[^`]*)`/).map((part, i) => (i % 2 ? el("code", {}, part) : part));
export const note = (kind, text) => el("p", { class: `note ${kind}` }, ...prose(sentence(text)));

/**
 * A function that shows a list of items in `parent`. `make(item)` gives {node, update}.
 * A row that stays is updated in place, so that it keeps the focus and goes on playing.
 */
export function keyedList(parent, keyOf, make) {
  let rows = new Map();
  return (items) => {
    const before = rows;
    rows = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? make(item)]));
    for (const [key, { node }] of before) if (!rows.has(key)) leave(node);
    items.forEach((item, i) => {
      const { node, update } = rows.get(keyOf(item));
      if (parent.children[i] !== node) parent.insertBefore(node, parent.children[i] ?? null);
      update?.(item, i);
    });
    return rows;
  };
}

function leave(node) {
  if (node.contains(document.activeElement)) focusHeading();
  node.remove();
}

export const focusHeading = () => document.querySelector("section:not([hidden]) h1").focus({ preventScroll: true });

/** Unlike `disabled`, this leaves the keyboard's focus where it is. */
export const setUsable = (button, usable) => button.setAttribute("aria-disabled", !usable);

document.addEventListener(
  "click",
  (event) => event.target.closest("[aria-disabled=true]") && event.stopPropagation(),
  { capture: true },
);

/** Call `chosen` with the files that the user picks after pressing the button. */
export function onFiles(button, input, chosen) {
  button.onclick = () => input.click();
  input.onchange = () => {
    const files = [...input.files];
    input.value = "";
    if (files.length) chosen(files);
  };
}
