// The network as a control: the sensor or link under the pointer, and the arrow keys.
"use strict";

const REACH = 7; // pixels
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function nearest(places, distanceOf, limit = Infinity) {
  let found = null;
  for (const place of places) {
    const distance = distanceOf(place);
    if (distance <= limit && distance < Infinity) [found, limit] = [place, distance];
  }
  return found;
}

function distanceToSegment([x, y], [fromX, fromY], [toX, toY]) {
  const [alongX, alongY] = [toX - fromX, toY - fromY];
  const share = Math.min(Math.max(((x - fromX) * alongX + (y - fromY) * alongY) / (alongX ** 2 + alongY ** 2 || 1), 0), 1);
  return Math.hypot(x - fromX - share * alongX, y - fromY - share * alongY);
}

// A fault that repeats acts only within its windows.
const isOpen = ({ repeat }, round) => !repeat || (round - repeat[0]) % repeat[2] < repeat[1];

class LiveNetwork {
  constructor(parent, first, panel) {
    Object.assign(this, { parent, first, panel, frame: first, pointed: {}, isRunning: true });
    this.hint = byId("pointed").textContent;
    parent.onpointermove = (event) => this.point(this.pick(event));
    parent.onpointerleave = () => this.point({});
    parent.onclick = (event) => {
      const { sensor, link } = this.pick(event);
      if (sensor !== undefined) panel.choose(sensor);
      if (link !== undefined && this.isRunning) panel.toggleLink(link);
    };
    parent.onkeydown = (event) => this.press(event);
    parent.onfocus = parent.onblur = () => setText("pointed", this.caption());
  }

  build() {
    const width = (this.width = widthOf(this.parent)), tall = this.first.points ? 1 : largest(data.points.map((point) => point[1]));
    const height = Math.round(Math.min(Math.max(tall * (width - 112) + 82, 260), width < 480 ? 300 : 450));
    this.parent.replaceChildren();
    const view = (this.view = new NetworkView(this.parent, this.first, { width, height, top: 24 }));
    const under = add(view.svg, "g", { fill: "none", "stroke-linecap": "round" });
    view.sensors.before(under);
    this.overlays = {
      cut: add(under, "path", { stroke: RED, "stroke-width": 6, opacity: 0.22 }),
      pointed: add(under, "path", { stroke: BLUE, "stroke-width": 4, opacity: 0.7 }),
      paused: add(view.svg, "path", { fill: "none", stroke: ORANGE, "stroke-width": 3 }),
      chosen: add(view.svg, "path", { fill: "none", stroke: BLUE, "stroke-width": 2 }),
    };
  }

  show(frame = this.frame) {
    this.frame = frame;
    if (widthOf(this.parent) !== this.width) this.build();
    const { view, panel, pointed: { sensor, link } } = this;
    view.show(frame, byId("colouring").value);
    const ring = (place, gap) => {
      const [x, y] = view.points[place], radius = view.radius + gap;
      return `M${x - radius},${y}a${radius},${radius} 0 1 0 0,-0.01`;
    };
    const inRange = new Set(frame.links?.map(String));
    const shapes = {
      cut: panel.acting.filter((fault) => isOpen(fault, frame.round + 1)).flatMap((fault) => fault.links)
        .filter((cut) => !frame.links || inRange.has(String(cut))).map((each) => view.line(each)),
      pointed: link === undefined ? [] : [view.line(link)],
      paused: panel.acting.flatMap((fault) => (fault.kind === "pause" ? fault.sensors : [])).map((each) => ring(each, 1.5)),
      chosen: [panel.sensor, sensor ?? panel.sensor].map((each) => ring(each, 4)),
    };
    for (const [name, path] of Object.entries(this.overlays)) {
      if (path.getAttribute("d") !== shapes[name].join("")) path.setAttribute("d", shapes[name].join(""));
    }
    this.parent.style.cursor = (sensor ?? link) === undefined ? "" : "pointer";
    setText("pointed", this.caption());
  }

  caption() {
    const { sensor, link } = this.pointed;
    if (link === undefined) {
      const shown = sensor ?? (this.parent.matches(":focus-visible") ? this.panel.sensor : undefined);
      return shown === undefined ? this.hint : describeSensor(shown, this.frame);
    }
    const cuts = this.panel.cutsOf(link).map((fault) => withoutRounds(fault.text));
    const offer = cuts.length ? `: click to end ${cuts.join(" and ")}` : ": click to cut it";
    return `Link ${link.map((end) => data.ids[end]).join(this.view.isOneWay(link) ? " → " : " – ")}${this.isRunning ? offer : ""}`;
  }

  point(picked) {
    if (picked.sensor === this.pointed.sensor && picked.link === this.pointed.link) return;
    this.pointed = picked;
    this.show();
  }

  // By distance, since an element for each link would make a large network slow, and a thin line hard to hit.
  pick(event) {
    const { points, radius, svg } = this.view, absent = new Set(this.frame.absent);
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const sensor = nearest(points.keys(), (place) => Math.hypot(points[place][0] - x, points[place][1] - y), radius + 2);
    if (sensor !== null) return { sensor };
    const distance = ([from, to]) => {
      return absent.has(from) || absent.has(to) ? Infinity : distanceToSegment([x, y], points[from], points[to]);
    };
    const link = nearest(this.frame.drawn?.map((place) => data.links[place]) ?? linksOf(this.frame), distance, REACH);
    return link === null ? {} : { link };
  }

  press(event) {
    if (event.key === "Enter") {
      event.preventDefault();
      byId("crash").focus();
    }
    if (!(event.key in DIRECTIONS)) return;
    event.preventDefault();
    const { points } = this.view, [x, y] = points[this.panel.sensor], [towardsX, towardsY] = DIRECTIONS[event.key];
    const next = nearest(points.keys(), (place) => {
      const [offX, offY] = [points[place][0] - x, points[place][1] - y], ahead = offX * towardsX + offY * towardsY;
      return ahead > 0 ? ahead + 2 * Math.abs(offX * towardsY - offY * towardsX) : Infinity;
    });
    if (next !== null) this.panel.choose(next);
  }
}
