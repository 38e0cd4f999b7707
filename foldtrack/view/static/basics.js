// Data, elements and numbers. Text enters the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);

const PATIENCE_SECONDS = 3;

/** A document of documents.py: from within a report, or else from the server. */
async function load(name) {
  const embedded = byId(name);
  if (embedded) return JSON.parse(embedded.textContent);
  const overdue = setTimeout(() => dispatchEvent(new Event("overdue")), 1000 * PATIENCE_SECONDS);
  try {
    const response = await fetch(`data/${name}`, { signal: AbortSignal.timeout(30000) });
    if (!response.ok) throw new Error(await response.text());
    return await response.json();
  } finally {
    clearTimeout(overdue);
  }
}

const remembered = new Map();

/** As `load`, but asking again only when `revision` changes. One document a kind is kept. */
function loadOnce(name, revision) {
  const kind = name.split("/")[0];
  const key = `${name} ${revision}`;
  if (remembered.get(kind)?.key !== key) {
    const answer = load(name);
    answer.catch(() => remembered.delete(kind));
    remembered.set(kind, { key, answer });
  }
  return remembered.get(kind).answer;
}

function floats(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return Array.from(new Float32Array(bytes.buffer));
}

function element(tag, attributes, ...children) {
  const made = ["svg", "path"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Replace an element's content, unless it is the same: that keeps selections and focus. */
function fill(id, ...children) {
  const target = byId(id);
  const fresh = target.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(target)) target.replaceChildren(...fresh.childNodes);
}

/** Rows of [term, value, tone]. */
function fillPairs(id, rows) {
  const pair = ([term, value, tone]) =>
    element("div", {}, element("dt", {}, term), element("dd", tone ? { "data-tone": tone } : {}, value));
  fill(id, ...rows.map(pair));
}

/** Each cell knows its heading, which it shows on a phone. */
function fillTable(id, headings, rows) {
  const row = (tag, cells) =>
    element("tr", {}, ...cells.map((cell, i) => element(tag, { "data-heading": headings[i] }, cell)));
  fill(id, ...(rows.length ? [row("th", headings), ...rows.map((cells) => row("td", cells))] : []));
}

const count = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const words = (name) => name.replace(/[_-]/g, " ");
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const titled = (name, unit) => (unit ? `${name} (${unit})` : name);

function number(value, digits = 5) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const tiny = rounded !== 0 && Math.abs(rounded) < 1e-4;
  return (tiny ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}

const decade = (value) => Math.floor(Math.log10(Math.abs(value)));

/** A value with its unit, and with its 95% interval if it has a standard error. */
function quantity(value, unit, error, digits = 5) {
  const interval = error > 0 ? ` ±\u00a0${number(1.96 * error, 2)}` : "";
  // No more digits than the interval has places.
  const known = interval && value ? decade(value) - decade(1.96 * error) + 2 : digits;
  return number(value, Math.max(1, Math.min(digits, known))) + interval + (unit && Number.isFinite(value) ? `\u00a0${unit}` : "");
}

function clock(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  const two = (value) => String(value % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60))}:${two(whole)}`;
}

/** Every time of day on the page is the reader's own. */
const moment = (time, more = { year: "numeric", timeZoneName: "short" }) =>
  new Date(time).toLocaleString([], { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", ...more });
