// Flow updating in JavaScript, for readings of one column. Each sensor records what has flowed to it over each link,
// so it reaches the exact mean when messages are lost. With repair it does so after crashes too.
let reading, estimate;
let neighbours = new Set();
const flows = new Map();

require("readline").createInterface({ input: process.stdin }).on("line", (text) => {
  const line = JSON.parse(text);
  if (line.type === "start" || line.type === "reading") reading = line.reading;
  if (line.type === "start") neighbours = new Set(Object.keys(line.weights));
  if (line.type === "back") neighbours.add(line.neighbour);
  if (line.type === "lost") flows.delete(line.neighbour);
  if (line.type === "round") {
    for (const [neighbour, [heard, theirs]] of Object.entries(line.inbox)) {
      const own = flows.get(neighbour) ?? 0;
      // The last term pulls the two ends' records together again after a lost message.
      flows.set(neighbour, own + (line.weights[neighbour] * (heard - estimate)) / 2 - 0.3 * (own + theirs));
    }
  }
  estimate = [...flows.values()].reduce((total, flow) => total + flow, reading);
  const send = Object.fromEntries([...neighbours].map((id) => [id, [estimate, flows.get(id) ?? 0]]));
  console.log(JSON.stringify({ estimate, send }));
});
