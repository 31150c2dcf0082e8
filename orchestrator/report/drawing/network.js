// The network under the round slider. Names only ever go into textContent.
// Looks are attributes and not CSS, so that the saved SVG keeps them.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const [slider, play, colouring, pointed, cursor] = ["round", "play", "colouring", "pointed", "cursor"].map((id) =>
  document.getElementById(id),
);
const WIDTH = 680, HEIGHT = 520;
const AREA = { left: 24, top: 50, width: 540, height: 428 };
const BAR = { left: 590, top: 90, width: 14, height: 340 };
const INK = "#1f2933", MUTED = "#616e7c";
const size = data.ids.length;
const radius = Math.min(Math.max(75 / Math.sqrt(size), 1.5), 12);
const thin = data.links.length > 1000 && !data.isRedrawn ? 0.45 : 1;
const LINK_LOOKS = {
  up: { stroke: "#aab4c0", "stroke-width": 1.1 * thin },
  "one way": { stroke: "#e69f00", "stroke-width": 1.5 * thin, "stroke-dasharray": "1.5 2.5" },
  down: { stroke: "#c4281c", "stroke-width": 1.3 * thin, "stroke-dasharray": "4 3" },
};

function add(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function fitPoints() {
  const [width, height] = [0, 1].map((axis) => Math.max(...data.points.map((point) => point[axis])));
  const scale = Math.min(AREA.width / (width || 1e-9), AREA.height / (height || 1e-9));
  return data.points.map(([x, y]) => [
    +(AREA.left + AREA.width / 2 + (x - width / 2) * scale).toFixed(1),
    +(AREA.top + AREA.height / 2 - (y - height / 2) * scale).toFixed(1),
  ]);
}

// Each maps an estimate to a share of the colour bar. They stay fixed, so that rounds can be compared.
function makeScales() {
  const { estimates, mean } = data.frames[0];
  const spread = Math.max(...estimates.map((value) => Math.abs(value - mean))) || Math.abs(mean) || 1;
  const digits = Math.min(Math.max(3 + Math.ceil(Math.log10(Math.abs(mean) / spread || 1)), 3), 12);
  const top = Math.ceil(Math.log10(spread));
  const decades = 2 * Math.ceil((1 - Math.log10(Math.max(data.tol || 1e-12, 1e-16))) / 2);
  return {
    estimate: {
      title: "estimate",
      share: (value) => 0.5 + (value - mean) / (2 * spread),
      tick: (share) => (mean + (2 * share - 1) * spread).toPrecision(digits),
    },
    distance: {
      title: "|x − mean|",
      share: (value, frame) => 1 + (Math.log10(Math.abs(value - frame.mean)) - top) / decades,
      tick: (share) => `1e${top - (1 - share) * decades}`,
    },
  };
}

const points = fitPoints();
const scales = makeScales();
const svg = add(document.getElementById("network"), "svg", {
  viewBox: `0 0 ${WIDTH} ${HEIGHT}`, width: WIDTH, height: HEIGHT, role: "img", "aria-label": "The network",
  "font-family": "system-ui, Helvetica, Arial, sans-serif", "font-size": 13, fill: INK,
});
add(svg, "rect", { width: WIDTH, height: HEIGHT, fill: "#fff" });
const heading = add(svg, "text", { id: "shown-round", x: 4, y: 20, "font-size": 17 });
const paths = Object.fromEntries(
  Object.entries(LINK_LOOKS).map(([state, looks]) => [state, add(svg, "path", { "data-links": state, fill: "none", ...looks })]),
);
const sensors = add(svg, "g", { id: "sensors", stroke: INK, "stroke-width": Math.min(radius / 10, 0.9) });
const dots = points.map(([cx, cy]) => add(sensors, "circle", { cx, cy, r: radius }));
const fitsInside = data.ids.every((name) => name.length <= 2);
const names = !data.isNamed ? [] : points.map(([x, y], place) => {
  const name = [...data.ids[place]];
  const looks = { "text-anchor": "middle", "font-size": Math.min(radius + 1, 11), "pointer-events": "none" };
  const text = name.length > 16 ? name.slice(0, 15).join("") + "…" : name.join("");
  const label = add(svg, "text", { x, y: fitsInside ? y + 3.7 : y - radius - 3, stroke: "none", ...looks }, text);
  if (fitsInside) dots[place].after(label); // so that a sensor in front hides it, and two names never blend
  return label;
});
const colourBar = add(svg, "g");
const key = add(svg, "g", { id: "key", fill: MUTED });
const hint = pointed.textContent;
let pointedAt = null;
let player = null;

function drawColourBar() {
  const colours = data.colours[colouring.value], scale = scales[colouring.value];
  const step = BAR.height / colours.length, bottom = BAR.top + BAR.height;
  colourBar.replaceChildren();
  colours.forEach((fill, place) =>
    add(colourBar, "rect", { x: BAR.left, y: bottom - (place + 1) * step, width: BAR.width, height: step + 0.6, fill }),
  );
  add(colourBar, "text", { x: BAR.left, y: BAR.top - 16, fill: MUTED }, scale.title);
  for (const share of [0, 0.5, 1]) {
    const text = scale.tick(share);
    const at = { x: BAR.left + BAR.width + 5, y: bottom - share * BAR.height + 4 };
    add(colourBar, "text", { ...at, "font-size": Math.min(13, 115 / text.length) }, text);
  }
}

function drawLinks(frame, absent) {
  const down = new Set(frame.down), oneWay = new Set(frame.one_way);
  const lines = { up: [], "one way": [], down: [] };
  for (const link of frame.drawn ?? (data.isRedrawn ? [] : data.links.keys())) {
    const [from, to] = data.links[link];
    if (absent.has(from) || absent.has(to)) continue;
    lines[down.has(link) ? "down" : oneWay.has(link) ? "one way" : "up"].push(`M${points[from]}L${points[to]}`);
  }
  key.replaceChildren();
  let x = 4;
  for (const [state, own] of Object.entries(lines)) {
    paths[state].setAttribute("d", own.join(""));
    if (!own.length && state !== "up") continue;
    const noun = own.length === 1 ? "link" : "links";
    add(key, "path", { d: `M${x},${HEIGHT - 12}h24`, ...LINK_LOOKS[state], "stroke-width": 2 });
    add(key, "text", { x: x + 30, y: HEIGHT - 8 }, `${own.length.toLocaleString("en")} ${noun} ${state}`);
    x += 165;
  }
  if (absent.size) {
    add(key, "circle", { cx: x + 12, cy: HEIGHT - 12, r: 6, fill: "#fff", stroke: INK, "stroke-dasharray": "2 2" });
    add(key, "text", { x: x + 26, y: HEIGHT - 8 }, `${absent.size.toLocaleString("en")} absent`);
  }
}

function isDark(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue < 135;
}

function drawSensors(frame, absent) {
  const colours = data.colours[colouring.value], scale = scales[colouring.value];
  frame.estimates.forEach((value, place) => {
    // With no number and not absent, an estimate has overflowed.
    let colour = absent.has(place) ? "#ffffff" : "#000000";
    if (value !== null) {
      colour = colours[Math.round(Math.min(Math.max(scale.share(value, frame), 0), 1) * (colours.length - 1))];
    }
    dots[place].setAttribute("fill", colour);
    dots[place].setAttribute("stroke-dasharray", absent.has(place) ? "2 2" : "none");
    if (fitsInside) names[place]?.setAttribute("fill", isDark(colour) ? "#fff" : INK);
  });
}

function describePointed() {
  const frame = data.frames[slider.value];
  if (pointedAt === null) {
    pointed.textContent = hint;
    return;
  }
  const value = frame.estimates[pointedAt];
  const lacking = frame.absent.includes(pointedAt) ? "absent" : "overflowed";
  const state = value === null ? lacking : `${value}, ${(value - frame.mean).toExponential(1)} from the mean`;
  pointed.textContent = `Sensor ${data.ids[pointedAt]}: ${state}`;
}

function show() {
  const frame = data.frames[slider.value], absent = new Set(frame.absent);
  heading.textContent = `Round ${frame.round.toLocaleString("en")} · relative error ${frame.error?.toExponential(1) ?? "overflowed"}`;
  slider.setAttribute("aria-valuetext", `round ${frame.round}`);
  cursor.style.left = `${100 * (+cursor.dataset.left + frame.round * cursor.dataset.perRound)}%`;
  drawLinks(frame, absent);
  drawSensors(frame, absent);
  describePointed();
}

function pause() {
  clearInterval(player);
  player = null;
  play.textContent = "Play";
}

play.addEventListener("click", () => {
  if (player !== null) return pause();
  if (slider.value === slider.max) slider.value = 0;
  play.textContent = "Pause";
  player = setInterval(() => {
    slider.stepUp();
    show();
    if (slider.value === slider.max) pause();
  }, Math.min(Math.max(12000 / data.frames.length, 30), 400));
});
slider.addEventListener("input", () => {
  pause();
  show();
});
colouring.addEventListener("change", () => {
  drawColourBar();
  show();
});
svg.addEventListener("pointerover", (event) => {
  pointedAt = dots.includes(event.target) ? dots.indexOf(event.target) : null;
  describePointed();
});

// Round 0 has no faults to show, and in a redrawn network no links.
if (data.frames[1]?.down || data.isRedrawn) slider.value = 1;
drawColourBar();
show();
