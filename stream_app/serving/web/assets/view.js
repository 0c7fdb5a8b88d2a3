// Fills the page. `source.vertex(id)` promises a vertex's sizes and contacts, or fails with why.
// A source may also have `next(id)`, for likely contacts, and `damage(id)`.
"use strict";

const RANKED_TRIED = 10;
const RECIPIENTS_TRIED = 5;
const SMALLEST_GROUP = 8;
const MEANINGS = {
  Events: "One for each recipient of each message",
  Vertices: "Addresses, or other ids, that have sent or received",
  Edges: "Pairs of a sender and a recipient",
  Bursts: "Times that a sender wrote to many at once. Most are ordinary group mail",
  Lag: "Input that has arrived and is not yet applied",
  "Dead letters": "Input that could not be read",
};

class View {
  #source;
  #alerts = new Map();
  #ranked = [];
  #senders = new Set();
  #lookUps = 0;

  constructor(source) {
    this.#source = source;
    byId("look-up").addEventListener("submit", (event) => {
      event.preventDefault();
      this.lookUp(byId("vertex").value);
    });
  }

  showNotice(...sentences) {
    const text = sentences.filter(Boolean).map(printable).join("\n");
    byId("notice").hidden = !text;
    byId("notice").textContent = text;
  }

  showCounts(counts) {
    byId("counts").replaceChildren(...terms(counts));
  }

  showThroughput(throughput, alerts) {
    const chart = throughput.steps.length ? throughputChart(throughput, alerts) : [];
    byId("throughput").replaceChildren(...chart);
  }

  // Rows change in place, so that a refresh takes away neither the focus nor a click.
  showRanking(top, measure) {
    byId("measure").textContent = measure ?? "two-hop score";
    const list = byId("ranking");
    byId("no-ranking").hidden = top.length > 0;
    top.forEach(({ vertex, score }, place) => {
      if (this.#ranked[place] !== vertex) {
        const row = element("li", "", this.button(vertex), element("small"), element("span"));
        if (list.children[place]) list.children[place].replaceWith(row);
        else list.append(row);
      }
      const [, figure, oldBar] = list.children[place].children;
      figure.textContent = score > 1 ? score.toFixed(1) : score.toFixed(3);
      oldBar.replaceWith(bar(score / top[0].score, this.#toneOf(vertex)));
      figure.classList.toggle("alerted", this.#senders.has(vertex));
    });
    while (list.children.length > top.length) list.lastChild.remove();
    this.#ranked = top.map((entry) => entry.vertex);
  }

  // Newest first. An alert that is open stays as it is, even once it is no longer recent.
  showAlerts(alerts, total) {
    const isFirst = this.#alerts.size === 0;
    const current = new Set(alerts.map((alert) => alert.id));
    this.#senders = new Set(alerts.map((alert) => alert.sender));
    for (const [id, row] of this.#alerts) {
      if (!current.has(id) && !row.open) {
        row.remove();
        this.#alerts.delete(id);
      }
    }
    let newer = null;
    for (const alert of alerts) {
      if (!this.#alerts.has(alert.id)) {
        const row = this.#alertRow(alert);
        this.#alerts.set(alert.id, row);
        if (newer) newer.after(row);
        else byId("alerts").prepend(row);
      }
      newer = this.#alerts.get(alert.id);
    }
    if (isFirst && alerts.length) byId("alerts").firstChild.open = true;
    byId("no-alerts").hidden = this.#alerts.size > 0;
    byId("alerts-shown").textContent =
      total > alerts.length && alerts.length ? `the newest ${alerts.length} of ${number(total)}` : "";
  }

  async lookUp(id) {
    const turn = ++this.#lookUps;
    const shown = await this.#source.vertex(id).then(
      async (found) => [
        ...vertexDetails(found, this.#toneOf(found.vertex)),
        ...(await this.#likelyContacts(found.vertex)),
      ],
      (error) => [element("p", "quiet", printable(error.message))],
    );
    if (turn === this.#lookUps) byId("found").replaceChildren(...shown);
  }

  #toneOf(id) {
    return this.#senders.has(id) ? "alarm" : "calm";
  }

  button(id, label = idText(id)) {
    const button = element("button", "vertex", label);
    button.addEventListener("click", async () => {
      byId("vertex").value = id;
      await this.lookUp(id);
      byId("found").scrollIntoView({ block: "nearest" });
    });
    return button;
  }

  #alertRow(alert) {
    const row = element("details", "alert", element("summary", "", ...alertHeading(alert)));
    const fill = () => {
      const lookUp = this.button(alert.sender, "Look up the sender");
      const reason = element("p", "", printable(alert.reason), " ", lookUp);
      row.append(element("div", "evidence", reason, ...this.evidence(alert)));
    };
    row.addEventListener("toggle", fill, { once: true });
    return row;
  }

  evidence(alert) {
    return evidenceOf(alert, this.#source.damage?.(alert.sender), () => this.#closestGroup(alert));
  }

  async #likelyContacts(id) {
    const found = (await this.#source.next?.(id).catch(() => null)) ?? [];
    const rows = found.map(({ vertex, mutual_count: count, mutual }) => {
      const why = element("small", "", `${number(count)} mutual`);
      why.title = mutual.map(printable).join(", ");
      return element("li", "", this.button(vertex), why);
    });
    const heading = element("p", "quiet", "Likely to write to next");
    return rows.length ? [element("div", "next", heading, element("ol", "", ...rows))] : [];
  }

  // What people who do know each other look like in this same graph. The ranking alone would not
  // do: after a large blast, it is full of targets who write to nobody.
  async #closestGroup({ sample }) {
    const tried = [...this.#ranked.slice(0, RANKED_TRIED), ...sample.slice(0, RECIPIENTS_TRIED)];
    const candidates = tried.filter((id) => !this.#senders.has(id));
    const answers = await Promise.allSettled(candidates.map((id) => this.#source.vertex(id)));
    const groups = answers
      .map((answer) => answer.value)
      .filter((group) => group?.sample.length >= SMALLEST_GROUP);
    return groups.sort((a, b) => density(b) - density(a))[0];
  }
}

function terms(values) {
  return Object.entries(values).map(([name, value]) => {
    const term = element("div", "", element("dt", "", name), element("dd", "", number(value)));
    term.title = MEANINGS[name] ?? "";
    return term;
  });
}

function vertexDetails(found, tone) {
  const [oneHop, twoHops] = terms({
    "Within one hop": found.one_hop,
    "Within two hops": found.two_hop,
  });
  if (found.low < found.high) {
    twoHops.lastChild.append(" ", element("small", "", `${number(found.low)}–${number(found.high)}`));
  }
  const whom = found.complete ? "Those it writes to" : `${found.sample.length} of those it writes to`;
  return [
    element("p", "", element("b", "", idText(found.vertex))),
    element("dl", "", oneHop, twoHops),
    found.sample.length
      ? groupFigure(found, tone, whom)
      : element("p", "quiet", "It has written to nobody."),
  ];
}
