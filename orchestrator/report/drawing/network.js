// Draws the network in one round, for the report and the live page. Names only ever go into textContent.
// Looks are attributes and not CSS, so that a saved SVG keeps them.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const INK = "#1f2933", MUTED = "#616e7c", BLUE = "#0072b2", RED = "#c4281c", ORANGE = "#e69f00";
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
  return `Sensor ${data.ids[sensor]}: ${state}`;
}

class NetworkView {
  // `first` is round 0, which sets the scales. `top` is room for a heading.
  constructor(parent, first, { width = 680, height = 520, top = 50 } = {}) {
    const size = data.ids.length, isNarrow = width < 600, bottom = isNarrow ? 58 : 42;
    const area = { left: 24, top, width: width - (isNarrow ? 112 : 140), height: height - top - bottom };
    this.bar = { left: width - (isNarrow ? 68 : 90), top: top + 0.1 * area.height, width: 14, height: 0.8 * area.height };
    Object.assign(this, { keyTop: height - bottom + 30, keyColumns: isNarrow ? 2 : 4 });
    Object.assign(this, { width, scales: makeScales(first), colouring: null });
    this.radius = Math.min(Math.max((75 / Math.sqrt(size)) * Math.min(width / 600, 1), 1.5), 12);
    const thin = data.links.length > 1000 && !data.isRedrawn ? 0.45 : 1;
    this.linkLooks = {
      up: { stroke: "#aab4c0", "stroke-width": 1.1 * thin },
      "one way": { stroke: ORANGE, "stroke-width": 1.5 * thin, "stroke-dasharray": "1.5 2.5" },
      down: { stroke: RED, "stroke-width": 1.3 * thin, "stroke-dasharray": "4 3" },
    };
    this.points = NetworkView.fit(area);
    const svg = (this.svg = addPicture(parent, width, height, "The network"));
    add(svg, "rect", { width, height, fill: "#fff" });
    this.paths = {};
    for (const [state, looks] of Object.entries(this.linkLooks)) {
      this.paths[state] = add(svg, "path", { "data-links": state, fill: "none", ...looks });
    }
    this.sensors = add(svg, "g", { id: "sensors", stroke: INK, "stroke-width": Math.min(this.radius / 10, 0.9) });
    this.dots = this.points.map(([cx, cy]) => add(this.sensors, "circle", { cx, cy, r: this.radius }));
    this.fitsInside = data.ids.every((name) => name.length <= 2);
    this.names = data.isNamed ? this.points.map((_, sensor) => this.addName(sensor)) : [];
    this.colourBar = add(svg, "g");
    this.key = add(svg, "g", { id: "key", fill: MUTED });
  }

  static fit(area) {
    const [width, height] = [0, 1].map((axis) => largest(data.points.map((point) => point[axis])));
    const scale = Math.min(area.width / (width || 1e-9), area.height / (height || 1e-9));
    return data.points.map(([x, y]) => [
      +(area.left + area.width / 2 + (x - width / 2) * scale).toFixed(1),
      +(area.top + area.height / 2 - (y - height / 2) * scale).toFixed(1),
    ]);
  }

  addName(sensor) {
    const [x, y] = this.points[sensor], name = [...data.ids[sensor]], size = Math.min(this.radius + 1, 11);
    const looks = { "text-anchor": "middle", "font-size": size, "pointer-events": "none", stroke: "none" };
    const text = name.length > 16 ? name.slice(0, 15).join("") + "…" : name.join("");
    const label = add(this.svg, "text", { x, y: this.fitsInside ? y + 0.34 * size : y - this.radius - 3, ...looks }, text);
    if (this.fitsInside) this.dots[sensor].after(label); // so that a sensor in front hides it, and two names never blend
    return label;
  }

  line(link) {
    const [from, to] = data.links[link];
    return `M${this.points[from]}L${this.points[to]}`;
  }

  show(frame, colouring) {
    const absent = new Set(frame.absent);
    if (colouring !== this.colouring) this.drawColourBar((this.colouring = colouring));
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
    const layout = [frame.drawn, frame.down, frame.one_way, frame.absent].join(";");
    if (layout === this.layout) return;
    this.layout = layout;
    const down = new Set(frame.down), oneWay = new Set(frame.one_way);
    const lines = { up: [], "one way": [], down: [] };
    for (const link of frame.drawn ?? (data.isRedrawn ? [] : data.links.keys())) {
      if (data.links[link].some((end) => absent.has(end))) continue;
      lines[down.has(link) ? "down" : oneWay.has(link) ? "one way" : "up"].push(this.line(link));
    }
    this.key.replaceChildren();
    const step = Math.min(165, (this.width - 8) / this.keyColumns);
    let x = 4, y = this.keyTop;
    const entry = (text, drawMark) => {
      if (x + step > this.width) [x, y] = [4, y + 19];
      drawMark();
      add(this.key, "text", { x: x + 30, y: y + 4 }, text);
      x += step;
    };
    for (const [state, own] of Object.entries(lines)) {
      this.paths[state].setAttribute("d", own.join(""));
      if (!own.length && state !== "up") continue;
      entry(`${whole(own.length)} ${own.length === 1 ? "link" : "links"} ${state}`, () =>
        add(this.key, "path", { d: `M${x},${y}h24`, ...this.linkLooks[state], "stroke-width": 2 }),
      );
    }
    if (!absent.size) return;
    entry(`${whole(absent.size)} absent`, () =>
      add(this.key, "circle", { cx: x + 16, cy: y, r: 6, fill: "#fff", stroke: INK, "stroke-dasharray": "2 2" }),
    );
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
