// The tablet's main screen.

import { h } from "../dom.js";
import { clock, placeName, plural, sameTask, taskName } from "../words.js";
import { ask, askForNames, choose } from "./dialogs.js";

const REFUSALS = ["No access", "Not safe", "No equipment"];
const card = (kind, id, ...children) => h("section", { class: `card ${kind}`, id }, children);
const button = (label, onclick, more) => h("button", { key: label, onclick, ...more }, label);
const isSwitching = (task) => task?.kind === "open" || task?.kind === "close";

export function screen(crew, sheets) {
  const [task, ...later] = crew.tasks;
  const { drillTime, isPlaying } = crew.kept;
  const isWatching = Boolean(drillTime) && !isPlaying;
  const play = (playing) => () => (crew.report("drill.takeover", { playing }), crew.remember({ isPlaying: playing }));
  const main = [
    isWatching && card("notice", "drill", h("p", null, "This is a drill, and the crew is simulated. Take it over, and the clock slows down for you. When you arrive at a patrol, the damage that is really there is reported in your name."), button("Take over this crew", play(true), { class: "primary" })),
    crew.outbox.refused.map((entry) => refused(crew, entry)),
    !isWatching && stillOnSite(crew, task),
    order(crew, task, sheets, isWatching),
    !isWatching && [permissions(crew, task), clearances(crew, task), hotLineHolds(crew)],
  ];
  const side = [
    !isWatching && h("div", { class: "buttons large" }, button("Report damage", () => sheets.damage(task), { class: "danger" })),
    card("", "next", h("h2", null, "Next"), later.length ? h("ol", null, later.slice(0, 5).map((one) => h("li", null, h("b", null, taskName(one))))) : h("p", null, "Nothing more for now."), staying(crew)),
    !isWatching && h("div", { class: "buttons" }, button("Set my position", () => sheets.position()), task && button("Can't do this", () => refuse(crew, task))),
    !isWatching && button("Ask for a hot-line hold", () => sheets.hotLine()),
    Boolean(drillTime) && isPlaying && button("Hand this crew back", play(false)),
    leftBehind(crew),
    button("Sign out", () => signOut(crew)),
  ];
  return [h("div", null, main), h("div", null, side)];
}

function staying(crew) {
  const id = crew.kept.view?.order?.stays_for;
  return id && h("p", { class: "caution" }, `Your other tasks wait until you release clearance ${id}.`);
}

/** The crew has arrived at work that is no longer its task, and only its own word frees that line. */
function stillOnSite(crew, task) {
  const site = crew.onSite;
  if (!site || sameTask(site, task)) return null;
  const question = `Is everyone, with all earths and gear, clear at ${site.target}? It may be energized at once.`;
  const reportClear = () => ask(question, "Yes, all clear", () => crew.setStatus("available", site));
  return card("notice", "on-site",
    h("h3", null, `You are still on site at ${site.target}`),
    h("p", null, "That is no longer your task. Gridmend will not energize its line until you report clear."),
    button("Report clear", reportClear, { key: `clear of ${taskName(site)}` }),
  );
}

function cautions({ why }) {
  return [
    why.waits_for.includes("isolation") && h("p", { class: "caution live" }, "The line is live. Keep clear of it, and wait for its isolation."),
    why.waits_for.includes("clearance") && h("p", { class: "caution" }, "Do not start before you hold a clearance, and have tested the line dead and grounded it."),
  ];
}

function order(crew, task, sheets, isWatching) {
  const { view } = crew.kept;
  if (!task) {
    const why = !view ? "Nothing has been received yet." : view.held ? "The dispatcher is holding you." : view.position ? "You have no order now." : "Set your position to be given work.";
    return card("", "order", h("h2", null, "Your order"), h("h1", null, "Stand by"), h("p", null, why));
  }
  const status = crew.statusAt(task);
  const step = (label, isNext, isPast, onclick) =>
    h("button", { key: `${label} ${taskName(task)}`, class: isNext && "primary", disabled: isPast, onclick }, isPast && "✓ ", label);
  const isThere = status === "arrived";
  return card("", "order",
    h("h2", null, crew.isOnline ? "Your order" : "Your last order"),
    h("h1", null, taskName(task)),
    h("div", { class: "stack" }, cautions(task)),
    h("p", null, task.site ? `At ${placeName(task.site)}.` : task.instruction, task.why.customers > 0 && ` ${plural(task.why.customers, "customer")} depend on it.`),
    task.site?.note && h("p", null, `“${task.site.note}”`),
    h("div", { class: "buttons" }, navigation(task, sheets), task.lat != null && button("Map", () => sheets.show(task))),
    !isWatching && h("div", { class: "buttons large" },
      step("En route", !isThere && status !== "enroute", isThere || status === "enroute", () => crew.setStatus("enroute", task)),
      step(isSwitching(task) ? "Arrived and ready" : "Arrived", status === "enroute", isThere, () => crew.setStatus("arrived", task)),
      !isSwitching(task) && finishing(crew, task, isThere, sheets),
    ),
  );
}

/** The tablet's own navigation app, or else this page's map. */
function navigation(task, sheets) {
  if (task.lat == null) return h("a", { class: "button", href: "#map", onclick: (event) => (event.preventDefault(), sheets.show(task)) }, "Navigate");
  const place = `${task.lat.toFixed(6)},${task.lon.toFixed(6)}`;
  return h("a", { class: "button", href: /iPad|iPhone|Macintosh/.test(navigator.userAgent) ? `maps://?daddr=${place}` : `geo:${place}?q=${place}` }, "Navigate");
}

function finishing(crew, task, isThere, sheets) {
  const found = Object.values(crew.kept.found).flat().length;
  const isHeld = crew.clearances.length > 0;
  const [label, question] =
    task.kind === "patrol"
      ? [found ? "Done" : "Done: no damage", `Have you patrolled all of ${task.target}, and ${found ? `reported all its damage (${plural(found, "report")})` : "found no damage"}? It may be energized at once.`]
      : ["Done", `Is the work at ${task.target} finished? ${isHeld ? "Your clearance stays until you release it." : "You hold no clearance, so the line may be energized at once."}`];
  const onclick = () => (task.kind === "make_safe" ? finishMakingSafe(crew, task, sheets) : ask(question, "Yes, done", () => crew.finish(task)));
  return h("button", { key: `${label} ${taskName(task)}`, class: isThere && "primary", disabled: !isThere, onclick }, label);
}

function finishMakingSafe(crew, task, sheets) {
  choose(`Is ${task.target} made safe, and everyone clear? Say how you leave it. If it is fit for service, it may be energized at once.`, [
    ["Leave it for an inspection", () => crew.finish(task)],
    ["It needs a repair", () => sheets.damage(task, { madeSafe: true })],
    ["It is fit for service", () => crew.finish(task, { fit_for_service: true })],
  ]);
}

function permissions(crew, task) {
  const orders = crew.switching;
  const none = (action, ...more) =>
    card("none", "permission", h("h3", null, `No permission to ${action}`), h("p", null, crew.isOnline ? "Do not operate. It will show here once it is released." : "Do not operate. Offline, there is none."), more);
  if (!orders.length) return isSwitching(task) && none(task.kind);
  return orders.map((one) => {
    const state = one.action === "open" ? "open" : "closed";
    const answer = (label, outcome, question) => button(label, () => ask(question, "Yes", () => crew.answer(one, outcome)), { key: `${label} ${one.order}` });
    const done = (label) => answer(label, "done", `Is ${one.target} now ${state}?`);
    const untouched = answer("I did not touch it", "not attempted", `Is ${one.target} as you found it?`);
    if (one.status === "released") {
      const failed = answer("It failed", "failed", `Did ${one.target} fail to ${one.action}?`);
      return card("granted", "permission", h("h3", null, `Permission to ${one.action} ${one.target}`), h("p", null, `Switching order ${one.order}`), h("div", { class: "buttons large" }, done(`It is ${state}`), failed, untouched));
    }
    const answers = h("div", { class: "buttons" }, untouched, done(`It is already ${state}`));
    if (one.status !== "withdrawn") return none(one.action, answers);
    return card("stop", "permission", h("h3", null, `Do not ${one.action} ${one.target}`), h("p", null, `Order ${one.order} is withdrawn: ${one.reason}.`), answers);
  });
}

function clearances(crew, task) {
  const held = crew.clearances;
  const atSite = (one) => one.bus === task.site.bus && one.line === task.site.line;
  const request = () => button("Ask for a clearance", () => askForClearance(crew, task.site), { key: taskName(task) });
  return h("div", { id: "clearances", class: "stack" },
    held.map((one) => clearance(crew, one)),
    task?.site && !held.some(atSite) && noClearance(crew, "Treat the line as live.", request()),
    !crew.isOnline && !held.length && !task?.site && !isSwitching(task) && card("none", null, h("p", null, "Offline, there is no clearance and no permission to operate.")),
  );
}

function noClearance(crew, text, ...more) {
  return card("none", null, h("h3", null, "No clearance"), h("p", null, crew.isOnline ? text : "Offline, there is none. Treat every line as live."), more);
}

function askForClearance(crew, site) {
  if (!crew.usesFullProcedure) return crew.askForClearance(site);
  const question = `Who is in charge of the work at ${placeName(site)}?`;
  askForNames(question, [["Person in charge", ""]], "Ask for it", (person) => crew.askForClearance(site, person));
}

/** In the full procedure, only a grounded clearance is green. */
function clearance(crew, one) {
  const place = placeName(one);
  const isFull = crew.usesFullProcedure;
  const action = (label, act, more) => button(label, act, { key: `${label} ${one.id}`, ...more });
  const release = (label) => action(label, () => releaseClearance(crew, one));
  const step = (label, question, act, more) => action(label, () => ask(question, "Yes", act), more);
  const voltageFound = isFull && step("Voltage found", `Did you find voltage at ${place}? That makes the clearance void.`, () => crew.reportVoltage(one), { class: "danger" });
  const details = [
    one.isolation_points?.length > 0 && h("p", null, `Isolation points: ${one.isolation_points.join(", ")}.`),
    one.person && h("p", null, `In charge: ${one.person}.`),
  ];

  if (one.energized) {
    const text = `${one.id} at ${place} is void: ${one.void_because}. Release it, and ask for a new one.`;
    return card("stop", null, h("h3", null, "No clearance: get clear"), h("p", null, text), release(`Release ${one.id}`));
  }
  if (!one.granted) {
    const waiting = one.waits_for && h("p", null, `It waits for ${one.waits_for}.`);
    const buttons = one.isKnown && h("div", { class: "buttons" }, release(`Release ${one.id}`), voltageFound);
    return noClearance(crew, `Asked for at ${place}. Wait, and treat the line as live.`, waiting, details, buttons);
  }

  const holds = h("p", null, `${one.id} holds ${place} dead until you release it.`);
  if (!isFull) return card("granted", null, h("h3", null, "Clearance granted"), holds, details, release("Release the clearance"));
  const ending = h("div", { class: "buttons" }, action("Hand over", () => handOver(crew, one)), release("Release the clearance"));
  if (one.stage === "grounded") return card("granted", null, h("h3", null, "Grounded: you may work"), holds, details, voltageFound, ending);

  const isTested = one.stage === "tested";
  const next = isTested
    ? step("Grounded", `Are protective grounds installed at ${place}?`, () => crew.reportStep(one, "grounded"), { class: "primary" })
    : step("Tested dead", `Have you tested the line at ${place}, and found it dead?`, () => crew.reportStep(one, "tested", { dead: true }), { class: "primary" });
  return card("notice", null,
    h("h3", null, `Do not start work: ${isTested ? "ground the line" : "test for voltage"}`),
    h("p", null, `${one.id} at ${place} is isolated and tagged${isTested ? ", and tested dead" : ""}.`),
    details,
    h("div", { class: "buttons large" }, next, voltageFound),
    ending,
  );
}

function handOver(crew, one) {
  const fields = [["New person in charge", ""], ["Their crew", crew.name]];
  const send = (to_person, to_crew) => crew.reportStep(one, "transferred", { to_person, to_crew });
  askForNames(`Who takes over clearance ${one.id}?`, fields, "Hand it over", send);
}

function releaseClearance(crew, one) {
  const place = placeName(one);
  if (!crew.usesFullProcedure) {
    return ask(`Is everyone, with all earths and gear, clear at ${place}? It may be energized at once.`, "Yes, all clear", () => crew.releaseClearance(one));
  }
  const send = () => crew.releaseClearance(one, { grounds_removed: true, all_clear: true });
  const askIfClear = () => ask(`Has everyone been told, and is everyone clear at ${place}? It may be energized once its tags are off.`, "Yes, all clear", send);
  ask(`Are all protective grounds removed at ${place}?`, "Yes, grounds are off", askIfClear);
}

function hotLineHolds(crew) {
  return h("div", { id: "hot-line-holds", class: "stack" }, crew.hotLineHolds.map((one) => hotLineHold(crew, one)));
}

function hotLineHold(crew, one) {
  const place = placeName(one);
  const question = `Is everyone clear of the line at ${place}? Reclosing may be turned on, or the line energized, at once.`;
  const onclick = () => ask(question, "Yes, all clear", () => crew.releaseHotLineHold(one.id));
  const release = one.isKnown && button("Release the hold", onclick, { key: `release ${one.id}` });
  const show = (kind, heading, text) => card(kind, null, h("h3", null, heading), h("p", null, text), release);
  if (one.status === "granted") return show("granted", "Hot-line hold granted", `${one.id}: reclosing is off for ${place}. The line is live.`);
  if (one.status === "void") return show("stop", "No hot-line hold: get clear", `${one.id} at ${place} is void: ${one.reason}. Release it once you are clear.`);
  if (!crew.isOnline) return show("none", "No hot-line hold", `Offline, there is none. Do no live work at ${place}.`);
  return show("none", "No hot-line hold", `Asked for at ${place}. Do not start${one.reason ? `: ${one.reason}` : ""}.`);
}

function refused(crew, { event, refused: reason }) {
  return card("stop", null,
    h("h3", null, "A report was refused"),
    h("p", null, `${event.type.replace("gridmend.", "").replace(".", " ")} at ${clock(event.time)}: ${reason}. Tell the dispatcher.`),
    h("p", null, Object.entries(event.data).filter(([, value]) => value && typeof value !== "object").map((pair) => pair.join(" ")).join(", ")),
    h("div", { class: "buttons" }, button("Send again", () => crew.settleRefused(event, true)), button("Discard", () => crew.settleRefused(event, false))),
  );
}

function refuse(crew, task) {
  choose(`Why can you not do this: ${taskName(task)}?`, REFUSALS.map((reason) => [reason, () => crew.refuse(task, reason)]));
}

function leftBehind(crew) {
  const lines = crew.outbox.leftBehind.map(([district, name, count]) => h("p", null, `${name} left ${plural(count, "report")} for ${district} on this tablet, unsent.`));
  return lines.length > 0 && card("notice", "left-behind", lines, h("p", null, "Only that crew can send them, by signing in here. Tell the dispatcher."));
}

function signOut(crew) {
  const unsent = crew.outbox.waiting.length;
  ask(unsent ? `${plural(unsent, "report")} will wait here until this crew signs in again.` : "Sign out? Signing in needs a signal.", "Sign out", () => crew.outbox.session.signOut());
}
