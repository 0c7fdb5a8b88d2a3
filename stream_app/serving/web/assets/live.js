// Feeds the view from the API.
"use strict";

const PAUSE_MS = 1000;
const PATIENCE_MS = 10000;
const ALERTS_SHOWN = 50;
const NEXT_SHOWN = 3;
const STEPS_AVERAGED = 3;

async function call(path, options) {
  // Relative, so that a proxy may serve the page under any path.
  const address = new URL(`api/v1/${path}`, location.origin + location.pathname);
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(address, { signal, ...options }).catch(() => {
    throw new Error("hopwatch does not answer");
  });
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({ error: `status ${response.status}` }));
  throw new Error(refusal.error);
}

const ask = (path, parameters = {}) => call(`${path}?${new URLSearchParams(parameters)}`);

const release = (sender, notSpam) =>
  call("blocked/release", {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-Hopwatch": "1" },
    body: JSON.stringify({ sender, not_spam: notSpam }),
  });

const view = new View({
  async vertex(vertex) {
    const [size] = await ask("size", { vertex });
    return { ...size, ...(await ask("contacts", { vertex })) };
  },
  next: (vertex) => ask("next", { vertex, count: NEXT_SHOWN }),
});
const blockedList = new BlockedList(release, (alert) => view.evidence(alert));

// Each part is shown if it came: under workers, the alerts need only Kafka, and the ranking only Redis.
async function refresh() {
  const answers = await Promise.allSettled([
    ask("status"),
    ask("throughput"),
    ask("top"),
    ask("alerts", { count: ALERTS_SHOWN }),
    ask("blocked"),
  ]);
  const [status, throughput, ranking, alerts, blocks] = answers.map((answer) => answer.value);
  if (blocks) blockedList.show(blocks);
  if (status && throughput) showStatus(status, throughput.steps.slice(-STEPS_AVERAGED));
  if (throughput) view.showThroughput(throughput, alerts ?? []);
  if (alerts) view.showAlerts(alerts, status?.alerts);
  if (ranking) showRanking(ranking, status?.harmonic_left_out);

  const failure = answers.find((answer) => answer.reason)?.reason;
  byId("state").className = failure ? "stale" : "live";
  byId("state").textContent = failure ? "Not current" : "Live";
  view.showNotice(failure ? `Waiting for data: ${failure.message}` : concernOf(status));
}

function showRanking({ top, harmonic, harmonic_time: time }, leftOut) {
  if (!harmonic?.length) view.showRanking(top);
  else view.showRanking(harmonic, `harmonic${time ? `, at ${minute(time)}` : ""}`);
  byId("measure").title = leftOut ? `Harmonic centrality is left out: ${leftOut}` : "";
}

function showStatus(status, steps) {
  const rates = steps.map((step) => step.events_per_second);
  view.showCounts({
    "Events/s": rates.reduce((sum, rate) => sum + rate / rates.length, 0),
    Events: status.events,
    Vertices: status.vertices,
    Edges: status.edges,
    Bursts: status.bursts,
    Alerts: status.alerts,
    Lag: status.lag,
    "Dead letters": status.dead_letters,
  });
  const latest = status.last_time ? `latest event ${moment(status.last_time)} UTC` : "no events yet";
  byId("subject").textContent = status.workers > 1 ? `${status.workers} workers, ${latest}` : latest;
}

function concernOf({ unowned_partitions: unowned, warm_up, events }) {
  if (unowned) return `No worker holds ${counted(unowned, "partition")} of the graph.`;
  return events && warm_up ? `Warming up, so no alerts or blocks yet: ${warm_up}.` : null;
}

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, PAUSE_MS);
  }
}

keepRefreshing();
