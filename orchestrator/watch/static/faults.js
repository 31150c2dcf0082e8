// Asks the run for changes, and keeps the controls in step with the faults that it has.
"use strict";

const authorised = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };

let answerTimer;
function say(text, isRefusal = false) {
  Object.assign(byId("answer"), { textContent: text, className: isRefusal ? "refusal" : "" });
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => (byId("answer").textContent = ""), isRefusal ? 15000 : 3000);
}

// Returns the answer, or null once it has said why there is none.
async function ask(action, body = {}) {
  try {
    const headers = { ...authorised, "Content-Type": "application/json" };
    const response = await fetch(`api/${action}`, { method: "POST", headers, body: JSON.stringify(body) });
    const answer = await response.json();
    if (!response.ok) {
      say(answer.error, true);
      return null;
    }
    if (answer.fault) {
      const outcome = `${withoutRounds(answer.fault)} ${action === "end" ? "is over" : "takes effect"} in round ${whole(answer.round)}`;
      say(answer.note ? `${outcome}. ${answer.note}` : outcome);
    }
    return answer;
  } catch {
    say("The run does not answer.", true);
    return null;
  }
}

function quoted(sensor) {
  const name = data.names[sensor];
  return /^\w+$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}

const isSameLink = ([from, to], other) => other.includes(from) && other.includes(to);

// Keeps the buttons that stay, so that the keyboard's focus survives.
function fillChips(parent, chips) {
  const old = new Map([...parent.children].map((button) => [button.dataset.key, button]));
  const hadFocus = parent.contains(document.activeElement), keys = new Set(chips.map((chip) => chip.key));
  for (const [key, button] of old) if (!keys.has(key)) button.remove();
  for (const { key, text, label, tone, act } of chips) {
    const button = old.get(key) ?? parent.appendChild(element("button"));
    Object.assign(button, { textContent: text, className: tone, title: label, ariaLabel: label, onclick: act });
    button.dataset.key = key;
  }
  if (hadFocus && !parent.contains(document.activeElement)) (parent.firstChild ?? byId("fault")).focus();
}

class FaultPanel {
  constructor(onChoice) {
    this.faults = [];
    this.lasting = []; // neither over nor being ended
    this.acting = []; // of those, the ones that are not planned for later
    this.sensor = 0;
    this.lost = new Set();
    this.links = data.links;
    this.onChoice = onChoice;
    this.asked = new Set();
    this.isLossHeld = false;
    for (const name of data.ids) byId("sensor").add(new Option(name.slice(0, 40)));
    byId("sensor").onchange = (event) => this.choose(event.target.selectedIndex);
    byId("crash").onclick = () => this.toggleSensor("crash");
    byId("silence").onclick = () => this.toggleSensor("pause");
    byId("stick").onclick = () => this.toggleSensor("stuck");
    byId("lie-form").onsubmit = (event) => {
      event.preventDefault();
      this.toggle(this.faultsOf("lie", this.sensor), `lie:${quoted(this.sensor)}:${byId("lie").value}`);
    };
    byId("reading").oninput = () => (this.isReadingEdited = true);
    byId("reading-form").onsubmit = async (event) => {
      event.preventDefault();
      const fault = `reading:${quoted(this.sensor)}:${byId("reading").value}`;
      if (await ask("inject", { fault })) this.isReadingEdited = false;
    };
    byId("fault-form").onsubmit = async (event) => {
      event.preventDefault();
      if (await ask("inject", { fault: byId("fault").value })) byId("fault").value = "";
    };
    byId("loss").oninput = () => this.moveLoss();
    byId("loss").onchange = () => this.settleLoss();
  }

  update(faults, frame, reading, lost) {
    const round = frame.round;
    this.links = linksOf(frame);
    this.faults = faults ?? this.faults;
    this.lasting = this.faults.filter((fault) => !fault.isWithdrawn && (fault.end ?? Infinity) > round + 1);
    this.acting = this.lasting.filter((fault) => fault.isPrompt || fault.first <= round + 1);
    this.lost = new Set(lost);
    const state = [this.sensor, lost, frame.links?.filter((link) => link.includes(this.sensor)), this.acting.length, ...this.lasting.map((fault) => fault.text + (fault.first > round))].join();
    if (state !== this.state) this.showFaults(round);
    this.state = state;
    const box = byId("reading"), text = reading?.[1].map((value) => +value.toPrecision(6)).join(", ");
    if (reading?.[0] === this.sensor && !this.isReadingEdited && box.value !== text) {
      if (document.activeElement !== box || !box.value) box.value = text;
    }
    if (!this.isLossHeld) this.showLoss();
  }

  choose(sensor) {
    byId("sensor").selectedIndex = this.sensor = sensor;
    byId("reading").value = "";
    this.isReadingEdited = false;
    this.showSensor();
    this.onChoice();
  }

  cutsOf(link) {
    return this.acting.filter((fault) => fault.links.some((cut) => isSameLink(cut, link)));
  }

  faultsOf(kind, sensor) {
    return this.acting.filter((fault) => fault.kind === kind && fault.sensors.includes(sensor));
  }

  toggleLink(link) {
    return this.toggle(this.cutsOf(link), `cut:${link.map(quoted).join("-")}`);
  }

  toggleSensor(kind) {
    return this.toggle(this.faultsOf(kind, this.sensor), `${kind}:${quoted(this.sensor)}`);
  }

  // A second click before the page has heard of the first would only inject the same fault again.
  async toggle(acting, fault) {
    const key = `${this.faults.length} ${acting.map((each) => each.text)} ${fault}`;
    if (this.asked.has(key)) return;
    this.asked.add(key);
    const requests = acting.length ? acting.map((each) => ["end", each.text]) : [["inject", fault]];
    for (const [action, text] of requests) if (!(await ask(action, { fault: text }))) this.asked.delete(key);
  }

  showFaults(round) {
    const chips = this.lasting.map((fault) => ({
      key: fault.text,
      text: `${fault.first > round ? fault.text : withoutRounds(fault.text)} ×`,
      label: `End ${fault.text}`,
      tone: fault.first > round ? "" : "fault",
      act: () => ask("end", { fault: fault.text }),
    }));
    fillChips(byId("acting"), chips);
    this.showSensor();
  }

  showSensor() {
    const sensor = this.sensor, chips = [];
    // A sensor that was lost has no process for a fault to act on.
    const isCrashed = this.faultsOf("crash", sensor).length > 0, isLost = !isCrashed && this.lost.has(data.names[sensor]);
    byId("crash").textContent = isCrashed ? "Revive" : isLost ? "Lost" : "Crash";
    const isOff = isLost || document.body.classList.contains("over"), lies = this.faultsOf("lie", sensor).length > 0;
    for (const id of ["crash", "silence", "stick", "tell-lie"]) byId(id).disabled = isOff;
    byId("lie").disabled = isOff || lies;
    byId("lie").required = !lies;
    byId("tell-lie").textContent = lies ? "Stop lying" : "Lie";
    byId("stick").textContent = this.faultsOf("stuck", sensor).length ? "Unstick" : "Stick";
    byId("silence").textContent = this.faultsOf("pause", sensor).length ? "Wake" : "Pause";
    this.links.forEach((link) => {
      const [from, to] = link;
      if (from !== sensor && to !== sensor) return;
      const name = data.ids[from + to - sensor], isCut = this.cutsOf(link).length > 0;
      const label = `${isCut ? "Restore" : "Cut"} the link to ${name}`;
      chips.push({ key: `${sensor} ${link}`, text: name, label, tone: isCut ? "cut" : "", act: () => this.toggleLink(link) });
    });
    fillChips(byId("neighbours"), chips);
  }

  showLoss() {
    const losses = [data.standingLoss, ...this.acting.filter((fault) => fault.kind === "loss" && fault.isEverywhere).map((fault) => fault.numbers[0])];
    const percent = 100 * (1 - losses.reduce((kept, loss) => kept * (1 - loss), 1));
    if (+byId("loss").value !== Math.round(percent)) byId("loss").value = percent;
    setText("loss-shown", `${+percent.toFixed(1)} %`);
  }

  moveLoss() {
    const slider = byId("loss"), least = 100 * data.standingLoss;
    if (slider.value < least) say(`--loss ${data.standingLoss} lasts the whole run, so the loss cannot go below it.`);
    slider.value = Math.max(slider.value, Math.floor(least));
    byId("loss-shown").textContent = `${+Math.max(slider.value, least).toFixed(1)} %`;
    this.isLossHeld = true;
    clearTimeout(this.lossTimer);
  }

  // Each arrow key is a change, and only the last should become a fault.
  settleLoss() {
    clearTimeout(this.lossTimer);
    const timer = (this.lossTimer = setTimeout(async () => {
      await ask("loss", { probability: Math.max(byId("loss").value / 100, data.standingLoss) });
      if (this.lossTimer === timer) this.lossTimer = setTimeout(() => (this.isLossHeld = false), 400);
    }, 300));
  }
}
