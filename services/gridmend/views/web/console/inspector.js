// What is known of the thing chosen on the map or the timeline, and the commands that apply to it.

import { h } from "../dom.js";
import { clearanceDetails, holderName } from "./sentences.js";
import { whatIf } from "./whatif.js";
import { STATUSES, clock, duration, placeName, plural, sameTask, taskName } from "../words.js";

const line = (text) => Boolean(text) && h("p", null, text);

export function inspector(desk) {
  const { selected } = desk;
  const found = selected && { task, crew, clearance, zone, switch: aSwitch, source, whatIf }[selected.type](desk, selected);
  if (!found) return null;
  const [name, ...rest] = found;
  const key = JSON.stringify([selected.type, selected.kind, selected.id]);
  return [h("h3", { key }, name, h("button", { "aria-label": "Close", onclick: () => desk.select(null) }, "×")), rest];
}

/** A field and a button. `give` gets the field's value. */
function form(desk, field, label, give) {
  const onsubmit = (event) => (event.preventDefault(), give(event.target.elements[0].value));
  const key = JSON.stringify([desk.selected, label]);
  return desk.isDispatcher && h("form", { key, onsubmit }, field, h("button", { disabled: !desk.mayCommand }, label));
}

function task(desk, { kind, id }) {
  const { overview, commands } = desk;
  const task = { kind, target: id };
  const work = overview.scene.work.find((item) => sameTask(item, { ...task, kind: kind === "trim" ? "repair" : kind }));
  const isPart = (ordered) => sameTask(ordered, task) || (ordered.kind === kind && work?.stretches.includes(ordered.target));
  const orders = overview.crews.flatMap((one) => one.tasks.filter(isPart).map((ordered) => ({ ...ordered, crew: one.id })));
  const isForbidden = overview.overrides.tasks.some((ban) => sameTask(ban.task, task));
  const pin = overview.overrides.pins.find((one) => sameTask(one.task, task));
  if (!work && !orders.length && !overview.proposal && !isForbidden) return null;
  const crews = h("select", { "aria-label": "Crew" }, overview.crews.map((one) => h("option", { key: one.id, value: one.id }, one.id)));
  return [
    taskName(task),
    line(work && `${duration(work.minutes)} of work${work.bus || work.line ? ` at ${placeName(work)}` : ""}`),
    line(work?.note && `“${work.note}”`),
    orders.map((one) => line(`${one.crew}${one.target === id ? "" : ` has ${one.target}`}, ${clock(one.start_at)} to ${clock(one.finish_at)}`)),
    line(orders.length ? `${plural(orders[0].why.customers, "customer")} depend on it` : (overview.plan?.unassigned.find(isPart)?.reason ?? "No crew has it yet")),
    form(desk, crews, "Pin", (name) => commands.give("pin", { task, crew: name })),
    pin && commands.button(`Unpin from ${pin.crew}`, "pin", { task, crew: null }),
    commands.button(isForbidden ? "Allow this task" : "Forbid this task", "forbid-task", { task, lift: isForbidden }),
    commands.button("Re-plan", "plan"),
  ];
}

function crew({ overview, commands }, { id }) {
  const found = overview.crews.find((one) => one.id === id);
  return found && [
    `Crew ${id}`,
    line(`${STATUSES[found.status]}${found.task ? `: ${taskName(found.task)}` : ""}`),
    line(found.heard_at && `Last heard at ${clock(found.heard_at, overview.now)}`),
    line(!found.acknowledged && "Has not acknowledged its order"),
    overview.clearances.filter((one) => one.crew === id).map((one) => line(`Clearance ${one.id}: ${one.stage}`)),
    overview.hot_line_holds.filter((one) => one.crew === id).map((one) => line(`Hot-line hold ${one.id}: ${one.status}`)),
    h("ol", { class: "quiet" }, found.tasks.map((one) => h("li", null, `${clock(one.start_at)} ${taskName(one)}`))),
    commands.button(found.held ? "Lift the hold" : "Hold this crew", "hold", { crew: id, lift: found.held }),
    commands.button("Re-plan", "plan"),
  ];
}

function clearance(desk, { id }) {
  const found = desk.overview.clearances.find((one) => one.id === id);
  return found && [
    `Clearance ${id}`,
    line(`Held by ${holderName(found.crew, found.person)}`),
    line(`Stage: ${found.stage}`),
    h("div", null, clearanceDetails(found).map(line)),
    desk.isDispatcher && transfer(desk, found),
  ];
}

function transfer({ overview, commands, mayCommand }, { id, crew: holder }) {
  const names = new Set([holder, ...overview.crews.map((one) => one.id)]);
  const options = [...names].sort().map((name) => h("option", { key: name, value: name }, name));
  const onsubmit = (event) => {
    event.preventDefault();
    const [to_crew, to_person] = [...event.target.elements].map((field) => field.value.trim());
    const question = `Give clearance ${id} to ${holderName(to_crew, to_person)}? Its holder loses it.`;
    if (confirm(question)) commands.give("transfer-clearance", { clearance: id, to_crew, to_person });
  };
  return h("form", { key: `transfer ${id}`, class: "transfer", onsubmit },
    h("select", { "aria-label": "New crew", required: true }, h("option", { value: "" }, "New crew…"), options),
    h("input", { "aria-label": "New person in charge", placeholder: "New person in charge", required: true, pattern: ".*\\S.*" }),
    h("button", { disabled: !mayCommand }, "Transfer"),
  );
}

function zone(desk, { id }) {
  const { overview, commands, zoneOf } = desk;
  const estimate = overview.estimates.zones.find((one) => !one.tap_of && zoneOf.get(one.bus) === id);
  const taps = overview.estimates.zones.filter((one) => one.tap_of && zoneOf.get(one.bus) === id);
  const bus = estimate?.bus ?? desk.map.feeder.buses.find((one) => one[3] === id)[0];
  const weights = h("select", { "aria-label": "Priority" }, [2, 5, 10, 100].map((weight) => h("option", { value: weight }, `Priority ×${weight}`)));
  const time = h("input", { type: "datetime-local", required: true, "aria-label": "Restoration time" });
  return [
    `Zone ${bus}`,
    line(`${overview.scene.zones[id]}${estimate ? `, ${plural(estimate.customers, "customer")} out` : ""}`),
    line(estimate?.restored_at && `Expected back at ${clock(estimate.restored_at, overview.now)}${estimate.entered_by ? `, says ${estimate.entered_by}` : ""}`),
    h("div", { hidden: !taps.length }, taps.map((tap) => line(`The tap at ${tap.bus} is out for fault ${tap.tap_of}: ${plural(tap.customers, "customer")}`))),
    line(overview.plan?.unserved.find((one) => zoneOf.get(one.bus) === id)?.reason),
    form(desk, weights, "Set", (weight) => commands.give("priority", { bus, weight: Number(weight) })),
    estimate && form(desk, time, "Publish", (at) => commands.give("estimate", { bus, restored_at: new Date(at).toISOString() })),
    estimate?.entered_by && commands.button("Go back to the plan's time", "estimate", { bus, restored_at: null }),
  ];
}

const plannedFor = (overview, id) =>
  overview.steps
    .filter((step) => step.target === id && step.state !== "done")
    .map((step) => line(`${taskName(step)}: waits for ${step.waits_for.join(", ")}`));

function aSwitch({ overview, commands, map }, { id }) {
  const isForbidden = overview.overrides.switches.some((ban) => ban.switch === id);
  return [
    `Switch ${id}`,
    line(`${overview.scene.open_switches.includes(id) ? "open" : "closed"}, ${map.feeder.switches.find((one) => one.id === id)?.kind}`),
    line(Object.hasOwn(overview.locked, id) && `Locked: ${overview.locked[id]}`),
    plannedFor(overview, id),
    commands.button(isForbidden ? "Allow operating it" : "Forbid operating it", "forbid-switch", { switch: id, lift: isForbidden }),
    commands.button("Re-plan", "plan"),
  ];
}

function source({ overview }, { id }) {
  const status = overview.scene.forming.includes(id) ? "holding the voltage" : overview.lost_sources.includes(id) ? "lost" : "on standby";
  return [`Source ${id}`, line(status), plannedFor(overview, id)];
}
