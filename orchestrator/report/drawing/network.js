// Draws the network in one round, for the report and the live page. Names only ever go into textContent.
// Looks are attributes and not CSS, so that a saved SVG keeps them.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const INK = "#1f2933", MUTED = "#616e7c", BLUE = "#0072b2", RED = "#c4281c", ORANGE = "#e69f00", GREEN = "#009e73", PURPLE = "#5b3f9b";
const byId = (id) => document.getElementById(id);
const whole = new Intl.NumberFormat("en").format;

function add(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function addPicture(parent, width, height, label) {
  return add(parent, "svg", {
    viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "aria-label": label,
    "font-family": "system-ui, Helvetica, Arial, sans-serif", "font-size": 13, fill: INK,
  });
}

// Math.max(...values) overflows the stack on a large network.
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);

// A link is the pair of its ends. Where sensors move, each frame has its own.
const linksOf = (frame) => frame.links ?? data.links;

function isDark(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue < 135;
}

function spreadOf({ estimates, mean }) {
  return largest(estimates.map((value) => Math.abs(value - mean))) || Math.abs(mean) || 1;
}

// Each maps an estimate to a share of the colour bar. They stay fixed, so that rounds can be compared.
function makeScales(first) {
  const mean = first.mean, spread = spreadOf(first);
  const digits = Math.min(Math.max(3 + Math.ceil(Math.log10(Math.abs(mean) / spread || 1)), 3), 12);
  const top = Math.ceil(Math.log10(spread));
  const decades = 2 * Math.ceil((1 - Math.log10(data.leastError)) / 2);
  return {
    estimate: {
      title: "estimate",
      share: (value) => 0.5 + (value - mean) / (2 * spread),
      tick: (share) => (mean + (2 * share - 1) * spread).toPrecision(digits),
    },
    distance: {
      title: `|x − ${data.answer}|`,
      share: (value, frame) => 1 + (Math.log10(Math.abs(value - frame.mean)) - top) / decades,
      tick: (share) => `1e${top - (1 - share) * decades}`,
    },
  };
}

function describeSensor(sensor, frame) {
  const value = frame.estimates[sensor];
  const lacking = frame.absent.includes(sensor) ? "absent" : "overflowed";
  const state = value === null ? lacking : `${value}, ${(value - frame.mean).toExponential(1)} from the ${data.answer}`;
  return `Sensor ${data.ids[sensor]}: ${state}${frame.liars?.includes(sensor) ? ". It sends false values" : ""}`;
}

const LIAR_LOOKS = { fill: "none", stroke: PURPLE, "stroke-width": 2.5, "pointer-events": "none" };
const square = ([x, y], half) => `M${x - half},${y - half}h${2 * half}v${2 * half}h${-2 * half}Z`;

class NetworkView {
  // `first` is round 0, which sets the scales. `top` is room for a heading.
  constructor(parent, first, { width = 680, height = 520, top = 50 } = {}) {
    const size = data.ids.length, isNarrow = width < 600, bottom = isNarrow ? 70 : 52;
    const area = { left: 24, top, width: width - (isNarrow ? 112 : 140), height: height - top - bottom };
    this.bar = { left: width - (isNarrow ? 68 : 90), top: top + 0.1 * area.height, width: 14, height: 0.8 * area.height };
    Object.assign(this, { width, keyTop: height - bottom + 27, scales: makeScales(first), colouring: null });
    this.radius = Math.min(Math.max((75 / Math.sqrt(size)) * Math.min(width / 600, 1), 1.5), 12);
    const thin = data.links.length > 1000 && !data.linksChange ? 0.45 : 1;
    this.linkLooks = {
      up: { stroke: "#aab4c0", "stroke-width": 1.1 * thin },
      "down one way": { stroke: ORANGE, "stroke-width": 1.5 * thin, "stroke-dasharray": "1.5 2.5" },
      down: { stroke: RED, "stroke-width": 1.3 * thin, "stroke-dasharray": "4 3" },
      "with a collision": { stroke: PURPLE, "stroke-width": 1.1 * thin, "stroke-dasharray": "6 2 1 2" },
    };
    Object.assign(this, { area, low: [0, 0], high: [0, 0], oneWay: new Set(data.arrows.map((place) => data.links[place])) });
    for (const frame of data.frames ?? []) this.makeRoom(frame.points ?? []);
    this.points = this.fit(data.points);
    const svg = (this.svg = addPicture(parent, width, height, "The network"));
    add(svg, "rect", { width, height, fill: "#fff" });
    this.paths = {};
    for (const [state, looks] of Object.entries(this.linkLooks)) {
      this.paths[state] = add(svg, "path", { "data-links": state, fill: "none", ...looks });
    }
    this.arrows = add(svg, "path", { id: "arrows", fill: MUTED });
    this.sensors = add(svg, "g", { id: "sensors", stroke: INK, "stroke-width": Math.min(this.radius / 10, 0.9) });
    this.dots = this.points.map(([cx, cy]) => add(this.sensors, "circle", { cx, cy, r: this.radius }));
    this.fitsInside = data.ids.every((name) => name.length <= 2);
    this.names = data.isNamed ? this.points.map((_, sensor) => this.addName(sensor)) : [];
    this.liars = add(svg, "path", { id: "liars", ...LIAR_LOOKS });
    this.colourBar = add(svg, "g");
    this.key = add(svg, "g", { id: "key", fill: MUTED });
  }

  // The view only ever grows, so that sensors that move do not make it jump about.
  makeRoom(points) {
    for (const axis of [0, 1]) {
      this.low[axis] = Math.min(this.low[axis], -largest(points.map((point) => -point[axis])));
      this.high[axis] = Math.max(this.high[axis], largest(points.map((point) => point[axis])));
    }
  }

  fit(points) {
    this.makeRoom(points);
    const { area, low, high } = this, [width, height] = [high[0] - low[0], high[1] - low[1]];
    const scale = Math.min(area.width / (width || 1e-9), area.height / (height || 1e-9));
    return points.map(([x, y]) => [
      +(area.left + area.width / 2 + (x - low[0] - width / 2) * scale).toFixed(1),
      +(area.top + area.height / 2 - (y - low[1] - height / 2) * scale).toFixed(1),
    ]);
  }

  move(points) {
    this.points = this.fit(points);
    this.layout = null;
    this.points.forEach(([x, y], sensor) => {
      for (const [name, value] of [["x", x], ["y", y]]) {
        this.dots[sensor].setAttribute(`c${name}`, value);
        this.names[sensor]?.setAttribute(name, value);
      }
    });
  }

  addName(sensor) {
    const [x, y] = this.points[sensor], name = [...data.ids[sensor]], size = Math.min(this.radius + 1, 11);
    const looks = { "text-anchor": "middle", "font-size": size, "pointer-events": "none", stroke: "none" };
    const text = name.length > 16 ? name.slice(0, 15).join("") + "…" : name.join("");
    const label = add(this.svg, "text", { x, y, dy: this.fitsInside ? 0.34 * size : -this.radius - 3, ...looks }, text);
    if (this.fitsInside) this.dots[sensor].after(label); // so that a sensor in front hides it, and two names never blend
    return label;
  }

  line([from, to]) {
    return `M${this.points[from]}L${this.points[to]}`;
  }

  isOneWay(link) {
    return this.oneWay.has(link);
  }

  // Its tip touches the receiver.
  arrowHead([fromX, fromY], [toX, toY], gap = this.radius + 1) {
    const length = Math.hypot(toX - fromX, toY - fromY) || 1, size = Math.min(Math.max(this.radius, 4), 10);
    const [alongX, alongY] = [(toX - fromX) / length, (toY - fromY) / length];
    const corner = (back, aside) => [toX - back * alongX + aside * alongY, toY - back * alongY - aside * alongX].map((each) => each.toFixed(1));
    return `M${corner(gap, 0)}L${corner(gap + size, 0.38 * size)}L${corner(gap + size, -0.38 * size)}Z`;
  }

  show(frame, colouring) {
    const absent = new Set(frame.absent);
    if (colouring !== this.colouring) this.drawColourBar((this.colouring = colouring));
    if (frame.points) this.move(frame.points);
    this.drawLinks(frame, absent);
    this.drawSensors(frame, absent);
  }

  drawColourBar(colouring) {
    const colours = data.colours[colouring], scale = this.scales[colouring], { left, top, width, height } = this.bar;
    const step = height / colours.length, bottom = top + height;
    this.colourBar.replaceChildren();
    colours.forEach((fill, place) =>
      add(this.colourBar, "rect", { x: left, y: bottom - (place + 1) * step, width, height: step + 0.6, fill }),
    );
    const room = this.width - left;
    add(this.colourBar, "text", { x: left, y: top - 16, fill: MUTED, "font-size": Math.min(13, room / 6.5) }, scale.title);
    for (const share of [0, 0.5, 1]) {
      const text = scale.tick(share), size = Math.min(13, (1.6 * (room - width - 5)) / text.length);
      add(this.colourBar, "text", { x: left + width + 5, y: bottom - share * height + 4, "font-size": size }, text);
    }
  }

  drawLinks(frame, absent) {
    const layout = [frame.links, frame.drawn, frame.down, frame.one_way, frame.collided, frame.absent, frame.liars].join(";");
    if (layout === this.layout) return;
    this.layout = layout;
    const links = linksOf(frame), down = new Set(frame.down), halfDown = new Set(frame.one_way);
    const lines = { up: [], "down one way": [], down: [], "with a collision": [] }, arrows = [], collided = new Set(frame.collided);
    for (const place of frame.drawn ?? (data.linksChange && !frame.links ? [] : links.keys())) {
      const link = links[place];
      if (link.some((end) => absent.has(end))) continue;
      const state = down.has(place) ? "down" : halfDown.has(place) ? "down one way" : "up";
      lines[collided.has(place) ? "with a collision" : state].push(this.line(link));
      if (this.isOneWay(link)) arrows.push(this.arrowHead(...link.map((end) => this.points[end])));
    }
    for (const [state, own] of Object.entries(lines)) this.paths[state].setAttribute("d", own.join(""));
    this.arrows.setAttribute("d", arrows.join(""));
    const liars = (frame.liars ?? []).map((sensor) => square(this.points[sensor], this.radius + 3));
    this.liars.setAttribute("d", liars.join(""));
    this.drawKey(lines, arrows.length, liars.length, absent.size);
  }

  drawKey(lines, arrows, liars, absent) {
    this.key.replaceChildren();
    let x = 4, y = this.keyTop;
    const entry = (text, name, looksAt) => {
      const width = 44 + 7 * text.length;
      if (x + width > this.width) [x, y] = [4, y + 17];
      add(this.key, name, looksAt());
      add(this.key, "text", { x: x + 30, y: y + 4 }, text);
      x += width;
    };
    for (const [state, { length }] of Object.entries(lines)) {
      if (!length && state !== "up") continue;
      const text = `${whole(length)} ${length === 1 ? "link" : "links"} ${state}`;
      entry(text, "path", () => ({ d: `M${x},${y}h24`, ...this.linkLooks[state], "stroke-width": 2 }));
    }
    if (arrows) entry(`${whole(arrows)} one-way`, "path", () => ({ d: this.arrowHead([x, y], [x + 24, y], 0) }));
    if (liars) entry(`${whole(liars)} lying or stuck`, "path", () => ({ d: square([x + 16, y], 6), ...LIAR_LOOKS }));
    const hollow = { r: 6, fill: "#fff", stroke: INK, "stroke-dasharray": "2 2" };
    if (absent) entry(`${whole(absent)} absent`, "circle", () => ({ cx: x + 16, cy: y, ...hollow }));
  }

  // Large enough to be found among hundreds.
  markAbsence(sensor, isAbsent) {
    const dot = this.dots[sensor];
    dot.setAttribute("r", isAbsent ? Math.max(this.radius, 5) : this.radius);
    for (const [name, value] of [["stroke-dasharray", "2 2"], ["stroke-width", 1.3]]) {
      if (isAbsent) dot.setAttribute(name, value);
      else dot.removeAttribute(name);
    }
  }

  drawSensors(frame, absent) {
    const colours = data.colours[this.colouring], scale = this.scales[this.colouring];
    frame.estimates.forEach((value, place) => {
      // With no number and not absent, an estimate has overflowed.
      let colour = absent.has(place) ? "#ffffff" : "#000000";
      if (value !== null) {
        colour = colours[Math.round(Math.min(Math.max(scale.share(value, frame), 0), 1) * (colours.length - 1))];
      }
      if (this.dots[place].getAttribute("fill") === colour) return;
      this.dots[place].setAttribute("fill", colour);
      this.markAbsence(place, absent.has(place));
      if (this.fitsInside) this.names[place]?.setAttribute("fill", isDark(colour) ? "#fff" : INK);
    });
  }
}
