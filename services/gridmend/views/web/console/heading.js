// The top of the console: controls, warnings and the headline figures.

import { h } from "../dom.js";
import { MINUTE, clock, count, duration, listed, ms, plural } from "../words.js";

const LATE_PLAN_MS = 90_000;
const WHILE_DOWN = {
  tracker: "The tracker is down: reports and commands are kept, but are not being taken in.",
  scheduler: "The scheduler is down: no new plan will be requested.",
  optimizer: "The optimizer is down: no new plan will be made.",
  switching: "The switching service is down: no step or clearance will be released or withdrawn.",
  reports: "Reports are waiting to be read: this picture is behind, and nothing is released until they are.",
  Kafka: "Kafka cannot be reached: no report, command or order is getting through.",
};

export function header(desk) {
  const { me, district, overview, commands } = desk;
  const onchange = (event) => (location.search = new URLSearchParams({ district: event.target.value }));
  const mode = (name, label, question) =>
    h("button", {
      "aria-pressed": String(overview.mode === name),
      disabled: !desk.mayCommand,
      onclick: () => overview.mode !== name && (!question || confirm(question)) && commands.give("mode", { mode: name }),
    }, label);
  return [
    h("h1", null, h("img", { src: "web/icon.svg", alt: "" }), "Gridmend"),
    h("select", { "aria-label": "District", onchange }, me.districts.map((name) => h("option", { selected: name === district }, name))),
    h("time", null, overview && clock(overview.now)),
    h("span", { class: "tag", hidden: !desk.status?.drill }, "Drill"),
    h("span", { class: "gap" }),
    overview && h("div", { class: "modes", role: "group", "aria-label": "Mode" },
      mode("advisory", "Advisory"),
      mode("supervised", "Supervised", "Send crews their orders without approval, and approve only the switching?"),
      mode("automatic", "Automatic", "Send every plan to the crews without approval?"),
    ),
    overview && h("button", { onclick: () => desk.select({ type: "whatIf" }) }, "What if…"),
    overview && commands.button("Re-plan now", "plan"),
    h("span", { class: "quiet" }, me.name, !desk.isDispatcher && " (read only)"),
    h("button", { onclick: () => desk.session.signOut() }, "Sign out"),
  ];
}

export function warnings(desk) {
  const { status, overview } = desk;
  const since = desk.readAt ? ` This picture is from ${new Date(desk.readAt).toLocaleTimeString("en-GB")}: do not act on it.` : "";
  const isLate = overview?.plan_awaited && Date.now() - desk.awaitedSince > LATE_PLAN_MS;
  const texts = desk.isStale
    ? [`Stale data: ${desk.readError ?? "no connection to Gridmend"}.${since}`]
    : [...(status?.down ?? []).map((name) => WHILE_DOWN[name]), isLate && `Plan ${overview.plan_awaited} is overdue. The orders in force stand.`];
  return [liveDangers(desk), texts.filter(Boolean).map((text) => h("p", null, `▲ ${text}`))];
}

/** One line for the dangers that nothing can cut off, one for those that wait for approval, and one for the rest. */
function liveDangers({ overview, commands }) {
  const dangers = overview?.live_dangers ?? [];
  const line = (test, outlook, button) => {
    const names = dangers.filter(test).map((danger) => danger.name);
    const text = `▲ Danger on a live line: ${listed(names)}. ${outlook}`;
    return names.length > 0 && h("p", { class: "danger" }, h("span", null, text), button);
  };
  const cutOff = commands.button("Cut off now", "cut-off");
  return [
    line((one) => one.is_beyond_reach, "No device is left that can cut it off by remote control."),
    line((one) => !one.is_beyond_reach && one.awaits_approval, "It stays live until a dispatcher approves.", cutOff),
    line((one) => !one.is_beyond_reach && !one.awaits_approval, "It is being cut off."),
  ];
}

export function figures({ overview }) {
  const { now, estimates, total_kw, scene, crews } = overview;
  const { statistics, zones } = estimates;
  const work = (kind) => scene.work.filter((item) => item.kind === kind).length;
  const on_kw = total_kw - statistics.load_out_kw;
  const latest = (field) => zones.reduce((last, zone) => Math.max(last, zone[field] ? ms(zone[field]) : 0), 0);
  const unknown = zones.filter((zone) => !zone.restored_at).length;
  const caveat = unknown ? `${plural(unknown, "zone")} with no time yet` : zones.some((zone) => zone.depends_on_patrol) ? "depends on patrols" : "all damage known";
  const figure = (name, value, detail) => h("div", null, h("dt", null, name), h("dd", null, h("b", null, value), h("small", null, detail)));
  return [
    figure("Customers out", count(statistics.customers_out), `of ${count(statistics.customers)}`),
    figure("Load in service", `${Math.floor((100 * on_kw) / (total_kw || 1) + 1e-6)}%`, `${count(on_kw)} of ${count(total_kw)} kW`),
    figure("Last zone back", latest("restored_at") && !unknown ? clock(latest("restored_at"), now) : "–", zones.length ? caveat : "nobody is out"),
    figure("Open faults", count(work("repair")), `${plural(work("patrol"), "area")} to patrol${work("make_safe") ? `, ${plural(work("make_safe"), "hazard")}` : ""}`),
    figure("Crews with orders", count(crews.filter((crew) => crew.tasks.length).length), `of ${count(crews.length)}`),
    figure("Next plan", nextPlan(overview), overview.plan ? `plan ${overview.plan.version} in force since ${clock(overview.plan.planned_at)}` : "none in force"),
  ];
}

function nextPlan({ now, next_plan_at, plan_awaited }) {
  if (plan_awaited) return "planning…";
  return next_plan_at ? `in ${duration(Math.max(Math.ceil((ms(next_plan_at) - ms(now)) / MINUTE), 0))}` : "–";
}
