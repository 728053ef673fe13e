// Elements and text. Data only ever reaches the page as text nodes and attribute values.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const byId = (id) => document.getElementById(id);
const badge = (text, tone = "") => html("span", { class: `badge ${tone}` }, text);
const faint = (text) => html("span", { class: "faint" }, text);
const breakable = (key) => key.split(/(?<=\|)/).flatMap((part, at) => [at && html("wbr"), part]);

// Keeps the elements that are there, and with them selection and a click under way.
function patch(parent, wanted) {
  const children = wanted.flat().filter(Boolean).map((child) => (typeof child === "string" ? new Text(child) : child));
  children.forEach((child, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old.tagName && old.tagName === child.tagName && old.dataset.id === child.dataset.id) {
      for (const name of old.getAttributeNames()) if (!child.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of child.attributes) old.setAttribute(name, value);
      patch(old, [...child.childNodes]);
    } else old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

// A link that may move in its list has a `data-id`, by which the keyboard's focus follows it.
function keepingFocus(change) {
  const id = document.activeElement?.dataset.id;
  change();
  if (id == null || document.activeElement.dataset.id === id) return;
  [...document.querySelectorAll("[data-id]")].find((each) => each.dataset.id === id)?.focus({ preventScroll: true });
}

// Sentences, of which those that are false are left out. With none, the element is hidden.
function showNote(id, ...sentences) {
  const said = sentences.filter(Boolean).join(" ");
  byId(id).hidden = !said;
  patch(byId(id), [said]);
}

// Control characters are spelt out, so that two keys never look alike through them.
function visible(text) {
  const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  return text === "" ? "(empty)" : text.replace(/[\p{Cc}\p{Bidi_Control}\u200b\ufeff]/gu, spell);
}

// A short name for each of some texts. A long one keeps its ends and where it differs from the others.
function shortNames(texts) {
  const sorted = [...new Set(texts)].sort(), spelt = sorted.map((text) => [...visible(text)]);
  return new Map(spelt.map((letters, row) => {
    const neighbours = [spelt[row - 1], spelt[row + 1]].filter(Boolean);
    const forks = neighbours.map((other) => letters.findIndex((letter, at) => letter !== other[at]));
    const kept = (at) => letters.length <= 64 || at < 16 || at >= letters.length - 12
      || forks.some((fork) => at >= fork - 6 && at < fork + 10);
    return [sorted[row], letters.map((letter, at) => (kept(at) ? letter : kept(at - 1) ? "…" : "")).join("")];
  }));
}

function grouped(items, nameOf) {
  const groups = new Map();
  for (const each of items) (groups.get(nameOf(each)) ?? groups.set(nameOf(each), []).get(nameOf(each))).push(each);
  return groups;
}

const total = (items, read = (each) => each) => items.reduce((sum, each) => sum + read(each), 0);
const spaced = (word) => word.replaceAll("_", " ");
const count = (number) => number.toLocaleString("en-US");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));
const clamp = (value, lowest, highest) => Math.min(Math.max(value, lowest), highest);

// `value` down to the decimal place of `resolution`, in the notation that suits `size`.
function toPlace(value, resolution, size = value) {
  if (value === 0) return "0";
  const place = magnitude(resolution);
  const text = magnitude(size) < -3 || magnitude(size) > 8
    ? value.toExponential(clamp(magnitude(value) - place, 0, 15)).replace("e+", "e")
    : value.toLocaleString("en-US", {
      minimumFractionDigits: clamp(-place, 0, 15),
      maximumFractionDigits: clamp(-place, 0, 15),
    });
  return text.replace(/^-/, "−");
}

// With enough digits to tell an interval's bounds apart, as for a price of 61,800.31 ± 0.20.
// An estimate whose width is null, as while it warms up, gets five.
function figure(value, width) {
  if (value == null) return "–";
  const coarsest = Math.abs(value) / (width === null ? 10_000 : 100);
  return toPlace(value, width ? Math.min(coarsest, width / 10) : coarsest);
}

// Times are shown by the clock of the monitor on show.
let clock;
function setZone(timeZone) {
  if (clock?.zone === timeZone) return;
  const format = (timeZoneName) => new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName });
  clock = { zone: timeZone, offset: format("longOffset"), name: format("short") };
}
setZone("UTC");

function offsetAt(time) {
  const [, sign, hours = 0, minutes = 0] = /GMT([+−-])?(\d+)?:?(\d+)?/.exec(clock.offset.format(time));
  return (sign === "+" ? 1 : -1) * (60 * hours + Number(minutes)) * 60_000;
}

const stamp = (time) => new Date(+new Date(time) + offsetAt(new Date(time))).toISOString().slice(0, 19).replace("T", " ");
const zoned = (time) => `${stamp(time)} ${clock.name.formatToParts(new Date(time)).at(-1).value}`;
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const percent = (share) => `${Number((share * 100).toPrecision(6))}%`;

// Two times, with the day said once if they share it.
function period(from, to) {
  const start = stamp(from), end = zoned(to);
  return `${start} to ${start.slice(0, 10) === end.slice(0, 10) ? end.slice(11) : end}`;
}

function lasting(milliseconds) {
  const units = [[86_400_000, "days"], [3_600_000, "h"], [60_000, "min"], [1000, "s"]];
  const [size, name] = units.find(([each]) => milliseconds >= 2 * each) ?? units.at(-1);
  return `${count(Math.round(milliseconds / size))} ${name}`;
}
