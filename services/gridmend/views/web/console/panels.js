// The console's lists: what needs attention, zones, crews, clearances, switching steps and overrides.

import { byId, h } from "../dom.js";
import { timeline } from "../timeline.js";
import { MINUTE, STATUSES, clock, count, listed, ms, plural, sameTask, taskName } from "../words.js";
import { clearanceDetails, holderName } from "./sentences.js";

const title = (text, aside) => h("h2", null, text, h("span", { class: "aside" }, aside));
const empty = (text) => h("p", { class: "empty" }, text);
const STEP_ORDER = ["withdrawn", "released", "waiting", "done"];

export function attention({ overview, commands }) {
  // Zones that are held dark have a row of their own, with its buttons.
  const stalls = overview.stalls.filter((stall) => stall.kind !== "held_dark");
  const rows = [
    ...overview.held_dark.map((held) => heldDark(commands, held)),
    ...stalls.map((stall) => h("li", null, h("div", null, stall.message))),
  ];
  return rows.length > 0 && [title("Needs attention", count(rows.length)), h("ul", { class: "rows scroll" }, rows)];
}

function heldDark(commands, { buses, waits_for, after_trip_back, awaits_search }) {
  const [bus] = buses;
  const names = `${buses.length === 1 ? "zone" : "zones"} ${listed(buses)}`;
  const energize = (label, question, more) => commands.askingButton(label, question, "energize", { bus, ...more });
  const buttons = [
    !after_trip_back && energize("Energize", `Is everyone clear of ${names}, and is the line fit for service? It may be energized at once.`),
    awaits_search && energize("Search for the fault", `Search ${names} for the fault? Parts will be energized by remote control, and may trip again.`),
    after_trip_back && energize("No fault", `Is it certain that there is no fault in ${names}? A crew may be sent to close onto it by hand.`, { no_fault: true }),
  ];
  return h("li", null,
    h("div", null,
      h("b", null, `${after_trip_back ? "Fault suspected" : "Held dark"}: ${names}`),
      (awaits_search || !after_trip_back) && h("small", null, `Waits for ${waits_for}`),
      h("div", { class: "actions" }, buttons),
    ),
  );
}

export function protection({ overview, select }) {
  const row = (name, pick, details, stage) =>
    h("li", null,
      h("div", null,
        h("button", { class: "link", key: name, onclick: () => select(pick) }, name),
        details.map((text) => h("small", null, text)),
      ),
      h("span", { class: `tag ${stage}` }, stage),
    );
  const clearances = overview.clearances.map((one) => {
    const name = `Clearance ${one.id} · ${holderName(one.crew, one.person)}`;
    return { stage: one.stage, name, pick: { type: "clearance", id: one.id }, details: clearanceDetails(one) };
  });
  const holds = overview.hot_line_holds.map((one) => {
    const name = `Hot-line hold ${one.id} · ${one.crew}`;
    return { stage: one.status, name, pick: { type: "crew", id: one.crew }, details: one.reason ? [`Because ${one.reason}`] : [] };
  });
  const voidFirst = [...clearances, ...holds].sort((one, other) => (other.stage === "void") - (one.stage === "void"));
  const rows = voidFirst.map(({ name, pick, details, stage }) => row(name, pick, details, stage));
  return rows.length > 0 && [title("Clearances and holds"), h("ul", { class: "rows scroll" }, rows)];
}

export function zones({ overview, zoneOf, select }) {
  const { now, estimates } = overview;
  const dark = estimates.zones.toSorted((one, other) => ms(one.restored_at ?? 9e15) - ms(other.restored_at ?? 9e15));
  const link = ({ bus, tap_of }) => {
    const name = tap_of ? `Tap at ${bus}` : bus;
    const pick = tap_of ? { type: "task", kind: "repair", id: tap_of } : { type: "zone", id: zoneOf.get(bus) };
    const hint = tap_of && `Only the tap beyond the blown fuse is out, for fault ${tap_of}`;
    return h("button", { class: "link", key: name, title: hint, onclick: () => select(pick) }, name);
  };
  const row = (zone) =>
    h("tr", null,
      h("td", null, link(zone)),
      h("td", null, count(zone.customers)),
      h("td", { title: zone.entered_by && `Entered by ${zone.entered_by}` }, zone.entered_by ? "✎ " : zone.depends_on_patrol && h("small", null, "? "), zone.restored_at ? clock(zone.restored_at, now) : "no time"),
      h("td", { class: "quiet" }, zone.restored_at_p90 ? clock(zone.restored_at_p90, now) : "–"),
    );
  const heading = h("tr", null, ["Zone", "Customers", "Expected", "90% by"].map((name) => h("th", null, name)));
  return [
    title("Restoration times", dark.some((zone) => zone.depends_on_patrol) && "? awaits a patrol"),
    dark.length ? h("div", { class: "scroll" }, h("table", null, heading, dark.map(row))) : empty("Every zone is live."),
  ];
}

export function crews(desk) {
  const { overview, select } = desk;
  const pins = overview.overrides.pins;
  const marked = (task) => ({ ...task, mark: pins.some((pin) => sameTask(pin.task, task)) && "Pinned: " });
  const lanes = overview.crews.flatMap((crew) => {
    const note = crew.held ? "held" : crew.acknowledged ? STATUSES[crew.status] : "not acknowledged";
    const change = overview.proposal?.changes.find((changed) => changed.crew === crew.id);
    const lane = { name: crew.id, note, tasks: crew.tasks.map(marked), pick: () => select({ type: "crew", id: crew.id }) };
    return change ? [lane, { name: "↳ proposed", class: "proposed", tasks: change.proposed }] : [lane];
  });
  const unassigned = overview.plan?.unassigned ?? [];
  const aside = unassigned.length > 0 && h("span", { class: "bad", title: unassigned.map((work) => `${taskName(work)}: ${work.reason}`).join("\n") }, `▲ ${plural(unassigned.length, "task")} with no crew`);
  const chart = timeline(lanes, ms(overview.now) - 10 * MINUTE, byId("crews").clientWidth, { now: overview.now, pick: select });
  return [title("Crews", aside), lanes.length ? h("div", { class: "scroll" }, chart) : empty("No crew has reported a position yet.")];
}

export function steps({ overview, select }) {
  const ordered = overview.steps.toSorted((one, other) => STEP_ORDER.indexOf(one.state) - STEP_ORDER.indexOf(other.state));
  const row = (step) => {
    const type = step.action === "open" || step.action === "close" ? "switch" : "source";
    const more = step.waits_for.length > 4 ? ` and ${step.waits_for.length - 4} more` : "";
    return h("li", { class: step.state },
      h("time", null, clock(step.at)),
      h("div", null,
        h("button", { class: "link", key: step.target, onclick: () => select({ type, id: step.target }) }, h("b", null, taskName(step)), h("span", { class: "quiet" }, ` · ${step.crew ?? "remote"}`)),
        step.waits_for.length > 0 && h("small", { title: step.waits_for.join(", ") }, `Waits for ${step.waits_for.slice(0, 4).join(", ").replaceAll("make_safe", "making safe")}${more}`),
      ),
      h("span", { class: `tag ${step.state}` }, step.state),
    );
  };
  const left = ordered.filter((step) => step.state !== "done").length;
  return [title("Switching", left > 0 && `${left} to go`), ordered.length ? h("ol", { class: "rows scroll" }, ordered.map(row)) : empty("No step is planned.")];
}

export function overrides({ overview, commands }) {
  const { pins, tasks, switches, holds, priorities } = overview.overrides;
  const row = (text, by, name, lifting) => h("li", null, h("div", null, text, h("span", { class: "quiet" }, ` · ${by}`)), commands.button("Lift", name, lifting));
  const rows = [
    ...pins.map(({ task, crew, by }) => row(`${taskName(task)} is pinned to ${crew}`, by, "pin", { task, crew: null })),
    ...tasks.map(({ task, by }) => row(`${taskName(task)} is forbidden`, by, "forbid-task", { task, lift: true })),
    ...switches.map((ban) => row(`${ban.switch} may not be operated`, ban.by, "forbid-switch", { switch: ban.switch, lift: true })),
    ...holds.map(({ crew, by }) => row(`${crew} is held`, by, "hold", { crew, lift: true })),
    ...priorities.map(({ bus, weight, by }) => row(`Zone ${bus} has priority ×${weight}`, by, "priority", { bus, weight: 1 })),
  ];
  return rows.length > 0 && [title("Overrides"), h("ul", { class: "rows scroll" }, rows)];
}
