// The run's events, in words.
"use strict";

const MOST_EVENTS = 300, MOST_NAMED = 6;

function element(name, className = "", text = "") {
  return Object.assign(document.createElement(name), { className, textContent: text });
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const withoutRounds = (fault) => fault.replace(/@\s*\d+\s*(\.\.\s*\d*)?\s*$/, "");

function periodText(seconds) {
  return !seconds ? "full speed" : seconds < 1 ? `${+(1000 * seconds).toPrecision(3)} ms` : `${+seconds.toPrecision(3)} s`;
}

function unplannedText(event) {
  const [noun, verb] = event.kind.split("_");
  return `${noun} ${event.sensor ?? event.link.join(" – ")} ${verb}`;
}

// `count` may be more than the names that are known.
function listText(noun, names, count = names.length) {
  const more = count > MOST_NAMED ? ` and ${whole(count - MOST_NAMED)} more` : "";
  return `${noun}${count === 1 ? "" : "s"} ${names.slice(0, MOST_NAMED).join(", ")}${more}`;
}

const linksText = ({ links, count }) => listText("link", links.map((ends) => ends.join(" – ")), count);

function splitText({ sizes, cut_off: cutOff }) {
  const count = sizes.slice(1).reduce((sum, size) => sum + size);
  return `The network is split into ${whole(sizes.length)} parts, which cuts off ${listText("sensor", cutOff, count)}`;
}

class EventList {
  constructor(list) {
    this.list = list;
    this.next = 0;
    this.byHand = new Set(); // their beginning and end are listed once, when they are asked for
    this.marks = []; // what nobody planned, for the curves
  }

  take(events) {
    for (const event of events) {
      this.next = event.number + 1;
      this.mark(event);
      const [tone, text] = this.describe(event) ?? [];
      if (!text) continue;
      const item = element("li", tone);
      item.append(element("span", "when", whole(event.round)), element("span", "", text));
      this.list.prepend(item);
    }
    this.marks = this.marks.slice(-MOST_EVENTS);
    while (this.list.children.length > MOST_EVENTS) this.list.lastChild.remove();
  }

  mark(event) {
    const at = { first: event.round, end: event.round };
    if (event.planned === false) this.marks.push({ ...at, text: unplannedText(event), colour: RED });
    if (event.kind === "written_off") this.marks.push({ ...at, text: "written off", colour: PURPLE });
    if (event.kind === "taken_back") this.marks.push({ ...at, text: "taken back", colour: GREEN });
    if (!event.kind.startsWith("split")) return;
    for (const mark of this.marks) mark.end ??= event.round;
    if (event.kind === "split") this.marks.push({ ...at, end: null, text: "split", colour: RED });
  }

  describe(event) {
    if (event.planned === false) return ["unplanned", `Unplanned: ${unplannedText(event)}: ${event.cause}`];
    const fault = withoutRounds(event.fault ?? "");
    const edge = `${/began|injected/.test(event.kind)} ${event.round} ${fault}`;
    const mean = () => `the ${data.answer} is ${event.mean.slice(0, 3).map((value) => +value?.toPrecision(6)).join(", ")}`;
    switch (event.kind) {
      case "fault_injected":
        this.byHand.add(edge);
        return ["fault", `${fault} injected`];
      case "fault_withdrawn":
        this.byHand.add(edge);
        return ["healed", fault.startsWith("reading") ? `${fault} is no longer in force` : `${fault} ended by hand`];
      case "fault_began":
        return this.byHand.delete(edge) ? null : ["fault", `${fault} began, as planned`];
      case "fault_ended":
        return this.byHand.delete(edge) ? null : ["healed", `${fault} is over`];
      case "membership":
        return ["", `${whole(event.sensors)} sensors carry on; ${mean()}`];
      case "redesign":
        return ["", `${whole(event.sensors)} sensors start again from their readings; ${mean()}`];
      case "written_off":
        return ["written-off", `Written off: ${linksText(event)}. The ends take back what they had traded, so the error can jump`];
      case "taken_back":
        return ["healed", `Taken back: ${linksText(event)}. The ends hear each other again`];
      case "split":
        return ["unplanned", splitText(event)];
      case "split_ended":
        return ["healed", "The network is whole again"];
      case "period_changed":
        return ["", `Period set to ${periodText(event.period_s)}`];
      case "start":
        return ["", "The sensors have registered"];
      case "stopped":
        return ["", "Stopped by hand"];
      case "round_abandoned":
        return ["", "The round was abandoned, and runs again"];
      case "warning":
        return ["unplanned", event.text];
      default:
        return ["", event.kind.replaceAll("_", " ")];
    }
  }
}
