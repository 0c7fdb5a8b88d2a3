// Elements and wording. Strings only ever become text nodes, so an id is never read as markup.
"use strict";

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const byId = (id) => document.getElementById(id);

// Spells out control characters, with which one id could pass for another.
const printable = (text) =>
  text.replace(/[\p{Cc}\p{Cf}]/gu, (character) => `\\u{${character.codePointAt(0).toString(16)}}`);

const idText = (id) => element("bdi", "", printable(id));

const idList = (ids = []) => ids.flatMap((id) => [", ", idText(id)]).slice(1);

const number = (value, digits = 0) =>
  value.toLocaleString("en", { maximumFractionDigits: digits });

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

const percent = (share) => `${number(100 * share, share < 0.1 ? 1 : 0)}%`;

const moment = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)}`;

const minute = (time) => moment(time).slice(0, -3);

function period(start, end) {
  const sameDay = start.slice(0, 10) === end.slice(0, 10);
  return `${minute(start)} to ${minute(end).slice(sameDay ? 11 : 0)} UTC`;
}

function duration(seconds) {
  const units = [["day", 86400], ["hour", 3600], ["minute", 60]];
  const [unit, length] = units.find(([, length]) => seconds >= length) ?? ["second", 1];
  return seconds === length ? unit : `${number(seconds / length, 1)} ${unit}s`;
}
