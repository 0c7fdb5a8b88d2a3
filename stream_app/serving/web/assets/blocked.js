// The blocked accounts, and the buttons that release them.
"use strict";

const SETTLING_MS = 700;
const ENFORCEMENT = {
  defer: "Postfix tells blocked accounts to try again later.",
  hold: "Postfix keeps the mail of blocked accounts in its hold queue. A release leaves it there.",
  reject: "Postfix rejects the mail of blocked accounts.",
  off: "Enforcement is off (--enforce off): no mail is stopped. A block only shows what would be.",
  null: "No policy service runs here (--policy-port), so this process stops no mail.",
};
const CAUSES = { alert: "after an alert", policy: "while sending", operator: "by an operator" };
const CHOICES = [
  ["Release", false, "The account is safe again, and may send."],
  ["Release as not spam", true, "The mail was wanted: allow this account as much from now on."],
];

// `release(sender, notSpam)` promises that it is done. `evidence(alert)` gives elements.
class BlockedList {
  #release;
  #evidence;
  #rows = new Map();
  #released = new Set();
  #settling;

  constructor(release, evidence) {
    this.#release = release;
    this.#evidence = evidence;
  }

  // Rows change in place, so that a refresh takes away neither the focus nor a click.
  show({ enforce, blocked }) {
    const current = new Map(blocked.map((block) => [`${block.time} ${block.sender}`, block]));
    // An answer that was on its way during a release still has that block.
    this.#released = new Set([...this.#released].filter((key) => current.has(key)));
    this.#released.forEach((key) => current.delete(key));
    [...this.#rows.keys()].filter((key) => !current.has(key)).forEach((key) => this.#drop(key));

    const hadRows = this.#rows.size > 0;
    let newer = null;
    for (const [key, block] of current) {
      if (!this.#rows.has(key)) {
        this.#rows.set(key, this.#row(key, block));
        if (newer) newer.after(this.#rows.get(key));
        else byId("blocks").prepend(this.#rows.get(key));
        if (hadRows) this.#settle();
      }
      newer = this.#rows.get(key);
      // The policy service blocks first, and the alert follows.
      if (block.alert && !newer.querySelector("details")) newer.append(this.#details(block.alert));
    }

    const stopsNothing = enforce === "off" || enforce === null;
    byId("blocked").hidden = false;
    byId("blocked-count").textContent = current.size ? `(${number(current.size)})` : "(none)";
    byId("enforcement").textContent = ENFORCEMENT[enforce] ?? "";
    byId("enforcement").className = stopsNothing && (enforce || current.size) ? "alarm" : "quiet";
  }

  #drop(key) {
    this.#rows.get(key)?.remove();
    if (this.#rows.delete(key)) this.#settle();
  }

  // Rows have moved, so a click that was meant for one account could fall on another.
  #settle() {
    const buttons = () => byId("blocks").querySelectorAll(".choices button");
    buttons().forEach((button) => (button.disabled = true));
    clearTimeout(this.#settling);
    this.#settling = setTimeout(
      () => buttons().forEach((button) => (button.disabled = false)),
      SETTLING_MS,
    );
  }

  #row(key, { sender, time, until, by, reason }) {
    const end = until ? `until ${minute(until)} UTC` : "until released";
    const when = element("small", "", `Blocked ${CAUSES[by] ?? ""} at ${minute(time)} UTC, ${end}`);
    const buttons = CHOICES.map(([label, notSpam, meaning]) => {
      const button = element("button", "", label);
      button.title = meaning;
      button.addEventListener("click", () => this.#press(key, sender, notSpam));
      return button;
    });
    return element(
      "li",
      "",
      element("div", "who", element("b", "", idText(sender)), when),
      element("div", "choices", ...buttons),
      element("p", "", printable(reason)),
    );
  }

  #details(alert) {
    const details = element("details", "", element("summary", "", "Evidence, and what to do"));
    const fill = () => details.append(element("div", "evidence", ...this.#evidence(alert)));
    details.addEventListener("toggle", fill, { once: true });
    return details;
  }

  async #press(key, sender, notSpam) {
    const outcome = byId("released");
    try {
      await this.#release(sender, notSpam);
      this.#released.add(key);
      this.#drop(key);
      outcome.className = "calm";
      outcome.replaceChildren("Released ", idText(sender), notSpam ? " as not spam." : ".");
    } catch (error) {
      outcome.className = "alarm";
      outcome.replaceChildren("Could not release ", idText(sender), `: ${printable(error.message)}`);
    }
  }
}
