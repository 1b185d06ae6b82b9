// The proposed plan, beside the one in force.

import { h } from "../dom.js";
import { clock, count, plural, taskName } from "../words.js";

/** Keeps the proposal that is on the screen there, until it is settled or the dispatcher asks for the newest. */
export class Reading {
  shown = null;
  newest = null;
  #isSettled = false;

  /** Take in an overview, and return the proposal to show. */
  follow({ proposal: newest, plan }) {
    this.newest = newest;
    const { shown } = this;
    if (!shown || !newest) return this.moveOn();
    if (newest.version === shown.version) return (this.shown = newest);
    const isOvertaken = !shown.switching_only && plan?.version >= shown.version;
    const hasModeChanged = shown.switching_only !== newest.switching_only;
    return this.#isSettled || isOvertaken || hasModeChanged ? this.moveOn() : shown;
  }

  moveOn() {
    this.#isSettled = false;
    this.shown = this.newest;
    return this.shown;
  }

  /** A proposal is settled once its approval is refused, or anyone has approved it or a newer one. */
  hear({ type, data: audit }) {
    if (type !== "gridmend.audit" || audit.command !== "gridmend.command.approve" || !this.shown) return;
    const { version } = audit.data;
    this.#isSettled ||= audit.refused ? version === this.shown.version : version >= this.shown.version;
  }
}

/** Those that the other list has in the same place are dimmed, so that the changes stand out. */
function lines(items, others, none) {
  const isKept = (item, index) => others[index] && taskName(others[index]) === taskName(item);
  return items.length ? items.map((item, index) => h("div", { class: isKept(item, index) && "quiet" }, taskName(item))) : h("span", { class: "quiet" }, none);
}

export function proposal(desk) {
  const plan = desk.overview.proposal;
  if (!plan) return null;
  return [plan.switching_only ? switchingOnly(desk) : wholePlan(desk), newer(desk)];
}

/** It comes last, so that nothing moves under the pointer when it appears. */
function newer({ reading, showNewestProposal }) {
  const { shown, newest } = reading;
  return newest.version !== shown.version && h("div", { class: "newer", role: "status" },
    h("p", null, `Plan ${newest.version} is newer. You can still approve plan ${shown.version}, if it is still safe.`),
    h("button", { onclick: showNewestProposal }, `Show plan ${newest.version}`),
  );
}

function switchingOnly({ overview, commands }) {
  const plan = overview.proposal;
  const row = (step) =>
    h("li", null,
      h("time", null, clock(step.at)),
      h("div", null, h("b", null, taskName(step)), h("span", { class: "quiet" }, ` · ${step.crew ?? "remote"}`)),
      step.customers > 0 && h("span", { class: "quiet" }, plural(step.customers, "customer")),
    );
  return [
    h("h2", null, `The switching of plan ${plan.version} is proposed`, h("span", { class: "aside" }, clock(plan.planned_at))),
    h("div", { class: "verdict" },
      h("p", null, h("b", null, `${plural(plan.steps.length, "step")} to approve`), h("br"), h("small", null, "The crews have their orders")),
      commands.button(`Approve switching of plan ${plan.version}`, "approve", { version: plan.version }, { class: "primary" }),
    ),
    h("ol", { class: "rows scroll" }, plan.steps.map(row)),
  ];
}

function wholePlan({ overview, commands }) {
  const { proposal: plan, now } = overview;
  const row = (name, current, proposed) => h("tr", null, h("td", { class: "quiet" }, name), h("td", null, current), h("td", null, proposed));
  const both = (name, say) => row(name, say(plan.current), say(plan.proposed));
  const pending = overview.steps.filter((step) => step.state !== "done");
  const notIn = (these, those) => these.filter((step) => !those.some((other) => taskName(other) === taskName(step)));
  const [dropped, added] = [notIn(pending, plan.steps), notIn(plan.steps, pending)];
  return [
    h("h2", null, `Plan ${plan.version} is proposed`, h("span", { class: "aside" }, clock(plan.planned_at))),
    h("div", { class: "verdict" },
      h("p", null, h("b", null, gain(plan)), h("br"), h("small", null, plan.changes.length ? `Changes the orders of ${plural(plan.changes.length, "crew")}` : "Changes no crew's order")),
      commands.button(`Approve plan ${plan.version}`, "approve", { version: plan.version }, { class: "primary" }),
    ),
    h("div", { class: "scroll" }, h("table", null,
      h("tr", null, ["", "In force", "Proposed"].map((name) => h("th", null, name))),
      both("Restores", (outlook) => plural(outlook.customers_restored, "customer")),
      both("Ends", (outlook) => (outlook.last_restored_at ? clock(outlook.last_restored_at, now) : "–")),
      plan.changes.map((change) => row(change.crew, lines(change.current, change.proposed, "no work"), lines(change.proposed, change.current, "no work"))),
      dropped.length + added.length > 0 && row("Switching that differs", lines(dropped, [], "–"), lines(added, [], "–")),
    )),
  ];
}

function gain({ gain: dollars, current, proposed }) {
  const customers = proposed.customers_restored - current.customers_restored;
  if (customers > 0) return `Restores ${count(customers)} more customer${customers === 1 ? "" : "s"}`;
  if (dollars >= 1) return `Saves $${count(dollars)} in outage and travel`;
  return "Takes in the latest reports";
}
