// The error, the estimates and the gain against the round, with the faults marked.
"use strict";

const MARGIN = { left: 58, right: 14, top: 8, bottom: 24 };
const LANE_HEIGHT = 17, MOST_LANES = 3;
const FLOOR = 1e-18, CEILING = 1e12;
const SUPERSCRIPTS = Object.fromEntries([..."-0123456789"].map((sign, at) => [sign, "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"[at]]));

// Asking an element for its width lays the whole page out again, so the widths are kept as they change.
const widths = new Map();
const widthOf = (picture) => widths.get(picture) ?? picture.clientWidth;

function onResize(pictures, redraw) {
  const observer = new ResizeObserver((entries) => {
    const changed = entries.filter(({ target }) => widths.get(target) !== target.clientWidth);
    for (const { target } of changed) widths.set(target, target.clientWidth);
    if (changed.length) requestAnimationFrame(redraw);
  });
  for (const picture of pictures) observer.observe(picture);
}

function roundTicks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 2 * count) || 0;
  return { step, ticks: Array.from({ length }, (_, at) => (first + at) * step) };
}

class Axes {
  // `ticks` pairs a height with its label.
  constructor(parent, height, label, [first, last], [low, high], ticks, top = MARGIN.top) {
    const width = Math.max(widthOf(parent), 200);
    parent.replaceChildren();
    this.svg = addPicture(parent, width, height, label);
    Object.assign(this, { first, last, top, right: width - MARGIN.right, bottom: height - MARGIN.bottom });
    const between = (from, to, share) => Math.round(4 * (from + (to - from) * Math.min(Math.max(share, 0), 1))) / 4;
    this.x = (round) => between(MARGIN.left, this.right, (round - first) / (last - first));
    this.y = (value) => between(this.bottom, top, (value - low) / (high - low));
    const labels = add(this.svg, "g", { fill: MUTED, "font-size": 12 }), grid = [];
    for (const [value, text] of ticks) {
      grid.push(`M${MARGIN.left},${this.y(value)}H${this.right}`);
      const looks = { "text-anchor": "end", "font-size": Math.min(12, 86 / text.length) };
      add(labels, "text", { x: MARGIN.left - 7, y: this.y(value) + 4, ...looks }, text);
    }
    for (const round of roundTicks(first, last, width / 90, 1).ticks) {
      grid.push(`M${this.x(round)},${top}V${this.bottom}`);
      add(labels, "text", { x: this.x(round), y: height - 7, "text-anchor": "middle" }, whole(round));
    }
    add(this.svg, "path", { d: grid.join(""), stroke: "#e8ebef" });
    add(this.svg, "path", { d: `M${MARGIN.left},${top}V${this.bottom}H${this.right}`, stroke: "#9aa5b1", fill: "none" });
  }

  // A value that is null leaves a gap. A level stretch, which is most of a settled run, takes one step.
  path(points, valueOf) {
    const heights = points.map(valueOf).map((value) => (value === null ? null : this.y(value)));
    return heights.map((y, at) => {
      if (y === null || (y === heights[at - 1] && y === heights[at + 1])) return "";
      return `${(heights[at - 1] ?? null) === null ? "M" : "L"}${this.x(points[at].round)},${y}`;
    }).join("");
  }

  draw(d, looks) {
    add(this.svg, "path", { d, fill: "none", "stroke-linejoin": "round", ...looks });
  }

  within(marks, now) {
    return marks.filter((mark) => mark.first <= Math.min(this.last, now) && (mark.end ?? Infinity) >= this.first);
  }

  drawEdges(marks, now) {
    for (const { first, end, colour } of this.within(marks, now)) {
      const edges = [first, end].filter((edge) => edge !== null && edge >= this.first && edge <= now);
      this.draw(edges.map((edge) => `M${this.x(edge)},${this.top}V${this.bottom}`).join(""), { stroke: colour, opacity: 0.6 });
    }
  }

  // The latest come first. One that finds no room in any lane is left with its edges.
  drawLanes(marks, now) {
    const freeUntil = Array(MOST_LANES).fill(Infinity), lanes = add(this.svg, "g", { id: "marks", "font-size": 11 });
    for (const { first, end, text, colour } of this.within(marks, now).sort((one, other) => other.first - one.first)) {
      const left = this.x(first), right = Math.max(this.x(Math.min(end ?? now, now)), left + 2);
      const name = text.length > 26 ? `${text.slice(0, 25)}…` : text, length = 6.6 * name.length + 8;
      const start = Math.min(left, this.right - length);
      const lane = freeUntil.findIndex((edge) => edge >= Math.max(right, start + length));
      if (lane < 0) continue;
      const y = this.top - (lane + 1) * LANE_HEIGHT;
      add(lanes, "rect", { x: left, y, width: right - left, height: LANE_HEIGHT - 3, rx: 3, fill: colour, opacity: 0.28 });
      add(lanes, "text", { x: start + 4, y: y + 11 }, name);
      freeUntil[lane] = start;
    }
  }
}

function drawError(parent, points, rounds, marks) {
  const power = (point) => Math.log10(Math.min(Math.max(point.error ?? CEILING, FLOOR), CEILING));
  const powers = points.map(power), latest = points.at(-1);
  const high = Math.max(Math.ceil(largest(powers) - 0.3), 0) + 0.4;
  const low = Math.min(-Math.ceil(largest(powers.map((each) => -each))), Math.log10(data.tol || 1e-3)) - 0.4;
  const step = high - low < 7 ? 1 : high - low < 22 ? 3 : 6, ticks = [];
  for (let at = step * Math.ceil(low / step); at <= high; at += step) {
    ticks.push([at, at ? `10${[...String(at)].map((sign) => SUPERSCRIPTS[sign]).join("")}` : "1"]);
  }
  const axes = new Axes(parent, widthOf(parent) < 480 ? 200 : 280, "The relative error by round", rounds, [low, high], ticks, MOST_LANES * LANE_HEIGHT + 2);
  if (data.tol) {
    axes.draw(`M${MARGIN.left},${axes.y(Math.log10(data.tol))}H${axes.right}`, { stroke: MUTED, "stroke-dasharray": "2 3" });
  }
  axes.drawEdges(marks, latest.round);
  axes.drawLanes(marks, latest.round);
  const curve = axes.path(points, power);
  axes.draw(`${curve}V${axes.bottom}H${axes.x(points[0].round)}Z`, { fill: BLUE, opacity: 0.07 });
  axes.draw(curve, { id: "error-line", stroke: BLUE, "stroke-width": 2 });
  add(axes.svg, "circle", { cx: axes.x(latest.round), cy: axes.y(power(latest)), r: 4, fill: BLUE });
}

// Sensors that agree are a flat line, and not their rounding errors magnified: `least` is the smallest range.
function drawEstimates(parent, points, rounds, marks, least) {
  const finite = points.filter((point) => point.lowest !== null && point.highest !== null);
  let high = largest([points[0].mean, ...finite.map((point) => Math.max(point.highest, point.mean))]);
  let low = -largest([-points[0].mean, ...finite.map((point) => -Math.min(point.lowest, point.mean))]);
  const margin = Math.max(0.05 * (high - low), (least - (high - low)) / 2, 1e-12 * Math.abs(high));
  [low, high] = [low - margin, high + margin];
  const { step, ticks } = roundTicks(low, high, 5);
  const digits = Math.min(Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1, 17) || 1;
  const labelled = ticks.map((value) => [value, String(+value.toPrecision(Math.max(digits, 1))).replace("-", "−")]);
  const axes = new Axes(parent, 210, "The estimates by round", rounds, [low, high], labelled, 24);
  axes.drawEdges(marks, points.at(-1).round);
  const back = axes.path([...finite].reverse(), (point) => point.lowest).replace("M", "L");
  if (finite.length) axes.draw(`${axes.path(finite, (point) => point.highest)}${back}Z`, { fill: BLUE, opacity: 0.14 });
  const samples = points[0].samples.map((_, place) => axes.path(points, (point) => point.samples[place]));
  const looks = { sample: { stroke: BLUE, "stroke-width": 0.8, opacity: 0.55 }, mean: { stroke: INK, "stroke-width": 1.6 } };
  axes.draw(samples.join(""), looks.sample);
  axes.draw(axes.path(points, (point) => point.mean), { id: "mean-line", "stroke-dasharray": "6 3", ...looks.mean });
  const key = [
    [`true ${data.answer}`, { "stroke-dasharray": "6 3", ...looks.mean }],
    [samples.length < data.ids.length ? `${samples.length} sensors` : "sensors", looks.sample],
    ["range of all", { stroke: BLUE, "stroke-width": 9, opacity: 0.14 }],
  ];
  key.forEach(([text, own], place) => {
    const x = Math.max(axes.right - 330, 0) + Math.min(112, axes.right / 3) * place;
    axes.draw(`M${x},9h20`, own);
    add(axes.svg, "text", { x: x + 25, y: 13, fill: MUTED, "font-size": 12 }, text);
  });
}

function drawGain(parent, points, rounds, marks) {
  const learnt = points.filter((point) => point.gain);
  parent.hidden = !learnt.length;
  if (parent.hidden) return;
  const high = 1.1 * largest(learnt.map((point) => point.gain[1]));
  const ticks = roundTicks(0, high, 3).ticks.map((value) => [value, String(+value.toPrecision(3))]);
  const axes = new Axes(parent, 110, "The lowest and the highest gain by round", rounds, [0, high], ticks);
  axes.drawEdges(marks, points.at(-1).round);
  const highest = axes.path(learnt, (point) => point.gain[1]), lowest = axes.path(learnt.toReversed(), (point) => point.gain[0]);
  axes.draw(`${highest}${lowest.replace("M", "L")}Z`, { id: "gain-band", stroke: GREEN, fill: GREEN, "fill-opacity": 0.25 });
}

// One plot for the plant's error, and one for each name that it logs.
function drawPlant(parent, points, rounds, marks) {
  const logged = Object.entries(points.at(-1).plant ?? {}).filter(([, values]) => values[0] !== null);
  parent.hidden = !logged.length;
  const boxes = logged.map((_, at) => parent.children[at] ?? parent.appendChild(document.createElement("div")));
  logged.forEach(([name, latest], at) => {
    const valueOf = (place) => (point) => point.plant?.[name]?.[place] ?? null;
    const all = latest.flatMap((_, place) => points.map(valueOf(place))).filter((value) => value !== null);
    const [least, most] = [-largest(all.map((value) => -value)), largest(all)];
    const margin = Math.max(0.05 * (most - least), 1e-5 * Math.abs(most)) || 1;
    const ticks = roundTicks(least - margin, most + margin, 3).ticks.map((value) => [value, String(+value.toPrecision(6))]);
    widths.set(boxes[at], widthOf(parent));
    const axes = new Axes(boxes[at], 130, `${name} by round`, rounds, [least - margin, most + margin], ticks, 22);
    add(axes.svg, "text", { x: MARGIN.left, y: 13, fill: MUTED, "font-size": 12 }, name.replaceAll("_", " "));
    axes.drawEdges(marks, points.at(-1).round);
    axes.draw(latest.map((_, place) => axes.path(points, valueOf(place))).join(""), { "data-logged": name, stroke: BLUE });
  });
}
