// Feeds the view from the worker's API.
"use strict";

const PAUSE_MS = 1000;
const PATIENCE_MS = 10000;
const ALERTS_SHOWN = 50;
const STEPS_AVERAGED = 3;

async function ask(path, parameters = {}) {
  // Relative, so that a proxy may serve the page under any path.
  const address = new URL(`api/v1/${path}`, location.origin + location.pathname);
  address.search = new URLSearchParams(parameters);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => {
    throw new Error("the worker does not answer");
  });
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({ error: `status ${response.status}` }));
  throw new Error(refusal.error);
}

const view = new View({
  async vertex(vertex) {
    const [size] = await ask("size", { vertex });
    return { ...size, ...(await ask("contacts", { vertex })) };
  },
});

// Each part is shown if it came: the alerts need only Kafka, and the ranking only Redis.
async function refresh() {
  const answers = await Promise.allSettled([
    ask("status"),
    ask("throughput"),
    ask("top"),
    ask("alerts", { count: ALERTS_SHOWN }),
  ]);
  const [status, throughput, ranking, alerts] = answers.map((answer) => answer.value);
  if (status && throughput) showStatus(status, throughput.steps.slice(-STEPS_AVERAGED));
  if (throughput) view.showThroughput(throughput, alerts ?? []);
  if (alerts) view.showAlerts(alerts, status?.alerts);
  if (ranking) view.showRanking(ranking.top);

  const failure = answers.find((answer) => answer.reason)?.reason;
  byId("state").className = failure ? "stale" : "live";
  byId("state").textContent = failure ? "Not current" : "Live";
  view.showNotice(failure ? `Waiting for data: ${failure.message}` : concernOf(status));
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
  byId("subject").textContent = `${counted(status.workers, "worker")}, ${latest}`;
}

function concernOf({ unowned_partitions: unowned, warm_up, events }) {
  if (unowned) return `No worker holds ${counted(unowned, "partition")} of the graph.`;
  return events && warm_up ? `Warming up, so no alerts yet: ${warm_up}.` : null;
}

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, PAUSE_MS);
  }
}

keepRefreshing();
