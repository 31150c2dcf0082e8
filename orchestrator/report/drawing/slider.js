// The report's network, under the round slider.
"use strict";

const [slider, play, colouring, pointed, cursor] = ["round", "play", "colouring", "pointed", "cursor"].map(byId);
const size = byId("network").clientWidth < 480 ? { width: 400, height: 380 } : {};
const view = new NetworkView(byId("network"), data.frames[0], size);
const heading = add(view.svg, "text", { id: "shown-round", x: 4, y: 20, "font-size": 17 });
const hint = pointed.textContent;
let pointedAt = -1;
let player = null;

function describePointed() {
  pointed.textContent = pointedAt < 0 ? hint : describeSensor(pointedAt, data.frames[slider.value]);
}

function show() {
  const frame = data.frames[slider.value];
  heading.textContent = `Round ${whole(frame.round)} · relative error ${frame.error?.toExponential(1) ?? "overflowed"}`;
  slider.setAttribute("aria-valuetext", `round ${frame.round}`);
  cursor.style.left = `${100 * (+cursor.dataset.left + frame.round * cursor.dataset.perRound)}%`;
  view.show(frame, colouring.value);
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
colouring.addEventListener("change", show);
view.svg.addEventListener("pointerover", (event) => {
  pointedAt = view.dots.indexOf(event.target);
  describePointed();
});

// Round 0 has no faults to show, and no links where they change.
if (data.frames[1]?.down || data.linksChange) slider.value = 1;
show();
