// Feeds the view from the data inside this file.
"use strict";

const report = JSON.parse(document.querySelector("script[type='application/json']").textContent);
const { summary } = report;

const view = new View({
  async vertex(id) {
    const spellings = [id, id.trim().normalize(), id.trim().toLowerCase().normalize()];
    for (const spelling of spellings) {
      const found = report.vertices.find(({ vertex }) => vertex === spelling);
      if (found) return found;
    }
    throw new Error(
      "A report holds only the ranked vertices, the alerted senders and a few recipients. " +
        "For any other, use replay --state and hopwatch query.",
    );
  },
});

document.title = `hopwatch: ${report.title}`;
byId("subject").textContent = printable(report.title);
byId("state").textContent = "Report";
if (summary.measure) byId("measure").textContent = `${summary.measure} centrality`;
view.showNotice(summary.warm_up && `Still warming up at the end, so no alerts: ${summary.warm_up}.`);
view.showCounts({
  Events: summary.events,
  Vertices: summary.vertices,
  Edges: summary.edges,
  Bursts: summary.bursts,
  Alerts: summary.alerts,
  "Skipped rows": summary.skipped,
});
view.showThroughput(report.throughput, report.alerts);
view.showAlerts(report.alerts, summary.alerts);
view.showRanking(summary.top);
