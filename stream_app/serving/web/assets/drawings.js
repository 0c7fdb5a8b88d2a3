// The pictures. A group is an object with `sample` (names) and `sample_links` (pairs of positions).
"use strict";

const FEWEST_STEPS = 30;

function density({ sample, sample_links }) {
  return sample.length > 1 ? sample_links.length / (sample.length * (sample.length - 1)) : 0;
}

// Each member's neighbours, whichever way the messages went.
function neighboursIn({ sample, sample_links }) {
  const neighbours = sample.map(() => new Set());
  for (const [from, to] of sample_links) {
    neighbours[from].add(to);
    neighbours[to].add(from);
  }
  return neighbours;
}

// The sender in the middle and the members on a circle: the best linked at the top, and those
// with no link hollow at the bottom. Spam is left a bare star, and a team a web.
function ring(group, tone, thumbnail = false) {
  const neighbours = neighboursIn(group);
  const order = [...neighbours.keys()].sort((a, b) => neighbours[b].size - neighbours[a].size);
  const points = [];
  order.forEach((member, place) => {
    const turn = (Math.ceil(place / 2) * (place % 2 ? 1 : -1)) / order.length;
    points[member] = [92 * Math.sin(2 * Math.PI * turn), -92 * Math.cos(2 * Math.PI * turn)];
  });

  const spokes = shape("path", { class: "spokes", d: points.map((to) => `M0,0 L${to}`).join(" ") });
  const sender = shape("circle", { class: "sender", r: thumbnail ? 10 : 5 });
  const chords = neighbours.flatMap((others, member) =>
    [...others].filter((other) => other > member).map((other) => {
      const [from, to] = [points[member], points[other]];
      const bend = from.map((value, axis) => (value + to[axis]) / 4);
      return shape("path", { d: `M${from} Q${bend} ${to}` });
    }),
  );
  const web = shape("g", { class: chords.length > 30 ? "links many" : "links" }, ...chords);
  const dots = points.map(([cx, cy], member) => {
    const kind = thumbnail || neighbours[member].size ? "" : "alone";
    const name = thumbnail ? [] : [shape("title", {}, printable(group.sample[member]))];
    return shape("circle", { cx, cy, r: thumbnail ? 7 : 4, class: kind }, ...name);
  });
  const description = thumbnail
    ? { "aria-hidden": true }
    : { role: "img", "aria-label": linksIn(group) };
  const frame = { class: `ring ${tone}`, viewBox: "-100 -100 200 200", ...description };
  return shape("svg", frame, spokes, web, sender, ...dots);
}

function linksIn(group) {
  const links = counted(group.sample_links.length, "link");
  return `${links} among ${group.sample.length}, ${percent(density(group))} of all possible`;
}

function groupFigure(group, tone, heading, ...more) {
  const lines = [element("b", "", heading), ...more, element("span", "", linksIn(group))];
  return element("figure", "group", ring(group, tone), element("figcaption", "", ...lines));
}

function bar(share, tone) {
  const filled = element("span", tone);
  filled.style.width = `${100 * Math.min(share || 0, 1)}%`;
  return element("span", "bar", filled);
}

// Bars of events, with a line at each alert.
function throughputChart({ step_seconds, steps }, alerts) {
  const step = 1000 * step_seconds;
  const end = Date.parse(steps.at(-1).time);
  const width = Math.max(FEWEST_STEPS, steps.length);
  const x = (time) => width - (end - Date.parse(time)) / step;

  // One bulk load should not flatten all the rest: its bar is cut off, and darker.
  const rates = steps.map((one) => one.events_per_second).filter(Boolean).sort((a, b) => a - b);
  const ceiling = Math.min(rates.at(-1), 5 * rates[Math.floor(0.75 * (rates.length - 1))]) || 1;
  const bars = steps.map(({ time, events_per_second: rate }) => {
    const height = Math.min(rate / ceiling, 1);
    const box = { x: x(time) - 0.9, y: 1 - height, width: 0.8, height };
    const label = `${counted(Math.round(rate * step_seconds), "event")} until ${moment(time)}`;
    return shape("rect", { ...box, class: rate > ceiling ? "cut" : "" }, shape("title", {}, label));
  });
  const marks = alerts
    .filter((alert) => x(alert.time) >= 0 && x(alert.time) <= width)
    .map(({ time, sender }) => {
      const ends = { x1: x(time), x2: x(time), y1: 0, y2: 1 };
      return shape("line", ends, shape("title", {}, printable(sender)));
    });

  const most = number((rates.at(-1) ?? 0) * step_seconds);
  const legend = `Events every ${duration(step_seconds)}, at most ${most}`;
  const start = new Date(end - width * step).toISOString();
  const frame = { viewBox: `0 0 ${width} 1`, preserveAspectRatio: "none" };
  return [
    shape("svg", { ...frame, role: "img", "aria-label": legend }, ...bars, ...marks),
    element(
      "figcaption",
      "",
      element("span", "", legend, marks.length ? ". Lines mark alerts." : ""),
      element("span", "", period(start, steps.at(-1).time)),
    ),
  ];
}
