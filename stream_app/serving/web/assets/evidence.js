// What an alert holds, laid out. Any but its oldest keys may be absent.
"use strict";

const LEGEND =
  "The sender is in the middle. A curve joins two recipients who are in touch, " +
  "and a hollow one is in touch with none of the others.";
const KINDS = {
  burst: "burst to strangers",
  strangers: "many strangers in a day",
  sweep: "sweep of an address book",
  bounces: "many unknown recipients",
  origins: "one login from many places",
};

// A budget counts no links, and a bare star would say that there are none.
const hasLinksCounted = (alert) => alert.examined > 1 && alert.sample.length > 1;

function alertHeading(alert) {
  const isBlock = alert.level === "block";
  const level = element("span", isBlock ? "level block" : "level", isBlock ? "block" : "warning");
  const kind = Object.hasOwn(KINDS, alert.kind) ? KINDS[alert.kind] : alert.kind;
  const facts = [kind, counted(alert.recipients, "recipient"), `${minute(alert.time)} UTC`];
  const line = element("small", "", facts.filter(Boolean).join(" · "));
  return [
    hasLinksCounted(alert) ? ring(alert, "alarm", true) : element("span", "tally alarm", "!"),
    element("div", "", idText(alert.sender), " ", level, line),
  ];
}

// `comparison()` promises a group to draw beside the recipients, if there is one.
function evidenceOf(alert, damage, comparison) {
  const whole = alert.sample.length === alert.recipients;
  const whom = whole ? "The recipients" : `${alert.sample.length} of the recipients`;
  const parts = [facts(alert, damage)];
  if (alert.advice) parts.push(advice(alert.advice));
  if (hasLinksCounted(alert)) {
    const pair = element("div", "pair", groupFigure(alert, "alarm", whom));
    comparison().then((group) => {
      if (!group) return;
      const whose = element("span", "", "the contacts of ", idText(group.vertex));
      pair.append(groupFigure(group, "calm", "To compare", whose));
    });
    parts.push(pair, element("p", "quiet", LEGEND), measures(alert));
  }
  if (alert.sample.length) {
    const names = element("ul", "", ...alert.sample.map((name) => element("li", "", idText(name))));
    parts.push(element("details", "quiet", element("summary", "", whom), names));
  }
  return parts.filter((part) => part.children.length || part.textContent);
}

// Its commands are indented.
function advice(text) {
  const lines = text.split("\n").map(printable);
  const shown = lines.map((line) => element(/^ /.test(line) ? "pre" : "p", "", line.trim()));
  return element("div", "advice", element("b", "", "What to do"), ...shown);
}

function facts(alert, damage) {
  const inAll = damage && [
    `${counted(damage.recipients, "recipient")}, ${period(damage.first_time, damage.last_time)}`,
  ];
  const rows = {
    "In all": inAll,
    "Sent from": idList(alert.origins),
    "Claimed to be": idList(alert.claimed_senders),
    "Queue ids": idList(alert.messages),
  };
  const known = Object.entries(rows).filter(([, parts]) => parts?.length);
  const cells = known.map(([name, parts]) => [element("dt", "", name), element("dd", "", ...parts)]);
  return element("dl", "facts", ...cells.flat());
}

function measures(alert) {
  const strangers = alert.new_recipients / alert.recipients;
  const most = alert.examined * (alert.examined - 1);
  const among = alert.examined < alert.recipients ? "a sample of" : "all";
  const rows = [
    ["Strangers to the sender", strangers, "alarm", percent(strangers)],
    [`Links among ${among} ${alert.examined}`, alert.links / most, "alarm", number(alert.links)],
    ["Links that chance gives", alert.expected_links / most, "plain", number(alert.expected_links, 1)],
  ];
  const cells = rows.flatMap(([name, share, tone, figure]) => [
    element("span", "plain", name),
    bar(share, tone),
    element("b", "", figure),
  ]);
  return element("div", "measure", ...cells);
}
