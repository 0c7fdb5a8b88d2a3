// Feeds the view from the data inside this file.
"use strict";

const report = JSON.parse(document.querySelector("script[type='application/json']").textContent);
const { summary } = report;
const ROWS_SHOWN = 20;

const view = new View({
  async vertex(id) {
    const spellings = [id, id.trim().normalize(), id.trim().toLowerCase().normalize()];
    for (const spelling of spellings) {
      const found = report.vertices.find(({ vertex }) => vertex === spelling);
      if (found) return found;
    }
    throw new Error(
      "A report holds only the ranked vertices, the alerted senders and a few recipients, " +
        "unless --keep has dropped them. " +
        "For any other, use replay --state and hopwatch query.",
    );
  },
  damage: (id) => summary.damage.find(({ sender }) => sender === id),
});

// A column is its heading, and what it shows of an entry.
function showTable(id, entries, columns) {
  const largest = [...entries].sort((a, b) => b.recipients - a.recipients).slice(0, ROWS_SHOWN);
  const all = {
    Sender: ({ sender }) => [view.button(sender)],
    Recipients: ({ recipients }) => [number(recipients)],
    ...columns,
  };
  const head = element("tr", "", ...Object.keys(all).map((name) => element("th", "", name)));
  const rows = largest.map((entry) =>
    element("tr", "", ...Object.values(all).map((cell) => element("td", "", ...cell(entry)))),
  );
  byId(id).hidden = !entries.length;
  byId(id).append(element("table", "", head, ...rows));
  if (entries.length > ROWS_SHOWN) {
    byId(id).querySelector("small").append(`, the largest ${ROWS_SHOWN} of ${number(entries.length)}`);
  }
}

document.title = `hopwatch: ${report.title}`;
byId("subject").textContent = printable(report.title);
byId("state").textContent = "Report";
view.showNotice(
  ...summary.left_out,
  summary.warm_up && `Still warming up at the end, so no alerts: ${summary.warm_up}.`,
);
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
view.showRanking(summary.top, summary.measure && `${summary.measure} centrality`);

byId("how-to-judge").textContent = report.how_to_judge;
// Most are honest, so they lead only where there is nothing else to see.
if (report.alerts.length) byId("side").after(byId("unjudged"));
showTable("unjudged", summary.unjudged, { When: ({ time }) => [`${minute(time)} UTC`] });
showTable("damage", summary.damage, {
  When: ({ first_time, last_time }) => [period(first_time, last_time)],
  ...(summary.damage.some(({ origins }) => origins.length) && {
    "Sent from": ({ origins }) => idList(origins),
  }),
});
