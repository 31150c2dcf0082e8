// Follows the run: asks for what is new, shows it, and asks again. A slow page just asks less often.
"use strict";

const PERIODS = [2, 1, 0.5, 0.25, 0.1, 0.05, 0.02, ...(data.byClock ? [] : [0])];
const events = new EventList(byId("events"));
const panel = new FaultPanel(() => network?.show());
let network = null, latest = null, points = [], leastRange = 1;

const asPoint = ([round, error, mean, lowest, highest, samples, gain, plant]) => ({ round, error, mean, lowest, highest, samples, gain, plant });

function showStatus(text, tone) {
  setText("status", text);
  byId("status").className = `status ${tone}`;
}

function showNotes({ frame, heldUpBy, split, isRepaired, warnings, ending }) {
  const lack = data.byClock
    ? "This run has no repair, so a crash or a lost message can leave the sensors on a wrong value."
    : "This run has no --repair: a crash or a new reading makes every sensor start again, and lost messages can leave them on a wrong value.";
  const liars = frame.liars.map((sensor) => data.ids[sensor]);
  const urgent = [
    !ending && heldUpBy && heldUpBy[0].toUpperCase() + heldUpBy.slice(1),
    split && `${splitText(split)}. Each part can only find its own ${data.answer}.`,
    liars.length && `False values come from ${listText("sensor", liars)}. The error and the ${data.answer} are those of the honest sensors.`,
  ].filter(Boolean);
  const notes = [...urgent, data.caveat || (isRepaired ? "" : lack), ...warnings].filter(Boolean);
  if (byId("notes").textContent === notes.join("")) return;
  byId("notes").replaceChildren(...notes.map((note) => element("li", urgent.includes(note) ? "urgent" : "", note)));
}

function showFigures({ frame, point, rate, missed, isPaused, period, heldUpBy, split, label, patience, learnsPatience }) {
  if (isPaused || heldUpBy) showStatus(isPaused ? "paused" : "waiting", "neutral");
  else showStatus(split ? "split" : "live", split ? "bad" : "live");
  setText("method", ` · ${label}${data.byClock ? " · by the clock" : ""}`);
  setText("round", whole(frame.round));
  setText("error", frame.error?.toExponential(1) ?? "overflowed");
  setText("rate", isPaused ? "0" : rate < 100 ? String(+rate.toPrecision(2)) : whole(Math.round(rate)));
  setText("present", `${whole(data.ids.length - frame.absent.length)} of ${whole(data.ids.length)}`);
  if (data.byClock) setText("missed", whole(missed));
  else setText("pause", isPaused ? "Resume" : "Pause");
  setText("gain", [...new Set(asPoint(point).gain?.map((gain) => gain.toFixed(1)))].join(" to "));
  const rounds = `${whole(patience)} ${learnsPatience ? "or more " : ""}silent round${patience === 1 ? "" : "s"}`;
  setText("patience", patience ? `A link is written off after ${rounds}.` : "");
  const choice = byId("period");
  if (choice.dataset.shown !== String(period)) {
    const periods = [...new Set([...PERIODS, period ?? 0.1])].sort((one, other) => other - one);
    choice.replaceChildren(...periods.map((each) => new Option(periodText(each), each, false, each === (period ?? 0.1))));
    choice.dataset.shown = period;
  }
}

function showCurves() {
  const now = latest.frame.round, span = +byId("span").value;
  const all = points.at(-1)?.round === now ? points : [...points, asPoint(latest.point)];
  const rounds = now > span ? [now - span, now] : [0, Math.min(span, Math.max(100, latest.ending ? now : 1.1 * now))];
  const shown = all.slice(Math.max(all.findIndex((point) => point.round > rounds[0]) - 1, 0));
  const marks = [...panel.faults.map((fault) => ({ ...fault, text: withoutRounds(fault.text), colour: ORANGE })), ...events.marks];
  drawError(byId("error-curve"), shown, rounds, marks);
  drawEstimates(byId("estimate-curves"), shown, rounds, marks, leastRange);
  drawPlant(byId("plant-curves"), shown, rounds, marks);
  drawGain(byId("gain-curve"), shown, rounds, marks);
}

function show() {
  if (!latest) return;
  network.show(latest.frame);
  showCurves();
}

function disableControls() {
  for (const control of document.querySelectorAll(".while-running :is(button, input, select), #acting button")) {
    control.disabled = true;
  }
  if (network) network.isRunning = false;
  document.body.classList.add("over");
}

function showEnding({ status, message, tone, directory }) {
  const [sentence, ...rest] = message.split("\n");
  showStatus(status.replaceAll("_", " "), tone);
  setText("verdict", sentence);
  setText("details", rest.join("\n"));
  if (byId("offer").hidden) setText("files", `The run is in ${directory}. "polyconsensus report" makes its report.`);
  byId("verdict").hidden = byId("ending").hidden = false;
  byId("details").hidden = !rest.length;
  disableControls();
}

// The page keeps its own copy, since the server is about to go.
async function offerReport() {
  const response = await fetch("report", { headers: authorised });
  byId("report").href = byId("save-report").href = URL.createObjectURL(await response.blob());
  byId("save-report").download = "report.html";
  byId("offer").hidden = false;
  setText("files", `The run and its report are in ${latest.ending.directory}.`);
}

function take(update) {
  if (update.first) {
    points = [];
    leastRange = spreadOf(update.first) / 10;
    network ??= new LiveNetwork(byId("network"), update.first, panel);
  }
  latest = update;
  points.push(...update.points.map(asPoint));
  events.take(update.events);
  panel.update(update.faults, update.frame, update.reading, update.lost);
  showFigures(update);
  showNotes(update);
  if (update.ending) showEnding(update.ending);
  if (!document.hidden) show();
}

async function fetchUpdate() {
  // With too many points, the page starts again from the server's thinned ones.
  const after = points.length > 2 * data.mostPoints ? -1 : points.at(-1)?.round ?? -1;
  const known = latest ? { seen: latest.news, faults: latest.revision } : {};
  const query = new URLSearchParams({ after, events: events.next, sensor: panel.sensor, ...known });
  const response = await fetch(`feed?${query}`, { headers: authorised });
  if (!response.ok) throw new Error((await response.json()).error);
  return response.json();
}

async function follow() {
  for (let failures = 0; failures < 60; ) {
    let update;
    try {
      if (latest?.hasReport && byId("offer").hidden) await offerReport();
      update = await fetchUpdate();
    } catch {
      if (latest?.ending) return;
      if (++failures > 1) showStatus("no connection", "bad");
      await new Promise((resume) => setTimeout(resume, 1000));
      continue;
    }
    failures = 0;
    take(update);
  }
  disableControls();
}

byId("colouring").onchange = byId("span").onchange = document.onvisibilitychange = show;
onResize(document.querySelectorAll(".picture"), show);
byId("period").onchange = (event) => ask("period", { period_s: +event.target.value });
byId("stop").onclick = () => ask("stop");
// Rounds by the clock cannot be paused, and rounds that wait miss no message.
if (data.byClock) {
  byId("pause").remove();
  byId("step").remove();
} else {
  byId("missed").parentElement.remove();
  byId("pause").onclick = () => ask(latest?.isPaused ? "resume" : "pause");
  byId("step").onclick = () => ask("step");
  document.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input:not([type=range]), select")) return;
    byId({ p: "pause", n: "step" }[event.key.toLowerCase()])?.click();
  };
}
follow();
