// What this crew knows and has done: the server's last word, with the crew's own reports laid over it.

import { random } from "../session.js";
import { Stream } from "../stream.js";
import { MINUTE, ms, sameTask, taskName } from "../words.js";
import { Outbox } from "./outbox.js";

const BLANK = {
  view: null, offset: 0, lastTime: 0, status: null, seen: { version: 0, tasks: [] }, done: {}, found: {}, asked: {}, ended: [], shown: [], stopped: [],
  askedHolds: {},
  /** The warnings that have been acknowledged, and still stand. */
  warned: [],
  /** The clearances under which this crew has found voltage. */
  foundLive: [],
  /** Statuses up to this time were about a patrol that has since left the order. */
  patrolLapsedAt: 0,
};
const WORK_ON_THE_LINE = ["repair", "trim", "make_safe"];
const ref = (task) => ({ kind: task.kind, target: task.target });

export class Crew {
  /** Never stored, and dropped with the connection: the only source of a clearance or a permission. */
  #live = null;
  #fresh = null;

  constructor(session, district, name, changed) {
    Object.assign(this, { district, name, changed, key: `gridmend crew ${JSON.stringify([district, name])}` });
    this.#load();
    addEventListener("storage", () => (this.#load(), changed()));
    this.outbox = new Outbox(session, district, name, changed);
    new Stream(session, `districts/${district}/stream?${new URLSearchParams({ crew: name })}`, {
      crew: (view) => (this.#fresh = view),
      status: (status) => this.#hear(status),
      lost: () => ((this.#fresh = this.#live = null), changed()),
    });
  }

  get isOnline() {
    return this.#live !== null;
  }

  get down() {
    return this.#live?.down ?? [];
  }

  /** The order, less what this crew has finished and the server may not have heard of. */
  get tasks() {
    const { order, sites } = this.kept.view ?? {};
    const unsent = new Set(this.outbox.waiting.map((event) => event.id));
    const isDone = ({ version, id } = {}) => version >= order.version || unsent.has(id);
    return (order?.tasks ?? []).map((task, index) => ({ ...task, site: sites[index] })).filter((task) => !isDone(this.kept.done[taskName(task)]));
  }

  /** Dangers to this crew. Unlike a permission, they are kept while the tablet is offline. */
  get warnings() {
    return this.kept.view?.order?.warnings ?? [];
  }

  get usesFullProcedure() {
    return this.kept.view?.clearance_procedure === "full";
  }

  /** The crew's latest status, whoever reported it, with its time in `at`. */
  get latestStatus() {
    const { view, status } = this.kept;
    const known = view?.status && { ...view.status, at: ms(view.status_at) };
    return status && !(known?.at > status.at) ? status : known;
  }

  /** How far the crew has got with a task: enroute, arrived, or nothing. */
  statusAt(task) {
    const latest = this.latestStatus;
    if (!sameTask(latest?.task, task)) return null;
    const hasLapsed = task.kind === "patrol" && latest.at <= this.kept.patrolLapsedAt;
    return hasLapsed ? null : latest.status;
  }

  /** The work whose section this crew holds dead until it reports clear. */
  get onSite() {
    const { view, status } = this.kept;
    const isUnheard = status && !(view?.status_at && ms(view.status_at) >= status.at);
    if (!isUnheard) return view?.on_site ?? null;
    return status.status === "arrived" && WORK_ON_THE_LINE.includes(status.task.kind) ? status.task : null;
  }

  /** What the crew last acknowledged, if the order is no longer that. */
  get outdatedTasks() {
    const { seen, done, view } = this.kept;
    const current = this.tasks.map(taskName);
    const before = seen.tasks.filter((name) => !done[name] || current.includes(name));
    const isNewVersion = current.length > 0 && view.order.version > seen.version;
    return isNewVersion || JSON.stringify(before) !== JSON.stringify(current) ? before : null;
  }

  get clearances() {
    const { asked, view, foundLive } = this.kept;
    const transfers = this.outbox.waiting.filter((event) => event.type === "gridmend.clearance.transferred");
    const isHandedOver = ({ id }) => transfers.some((event) => event.data.clearance === id);
    const voided = { granted: false, energized: true, stage: "void", void_because: "a test found voltage" };
    return this.#held(asked, view?.clearances, this.#live?.view.clearances)
      .filter((one) => !isHandedOver(one))
      .map((one) => (foundLive.includes(one.id) ? { ...one, ...voided } : one));
  }

  get hotLineHolds() {
    const { askedHolds, view } = this.kept;
    return this.#held(askedHolds, view?.hot_line_holds, this.#live?.view.hot_line_holds);
  }

  /** What has been asked for and not released. Only `live` can say that any of it is granted. */
  #held(asked, known = [], live = []) {
    const unheard = Object.values(asked).filter(({ id }) => !known.some((one) => one.id === id));
    return [...known.map((one) => ({ ...one, isKnown: true })), ...unheard]
      .filter(({ id }) => !this.kept.ended.includes(id))
      .map((one) => ({ ...one, ...live.find(({ id }) => id === one.id) }));
  }

  /** Switching orders that wait for this crew's answer. One that is not confirmed at this moment has no status. */
  get switching() {
    const live = this.#live?.view.switching ?? [];
    const earlier = this.kept.shown.filter(({ order }) => !live.some((one) => one.order === order));
    return [...live, ...earlier].filter(({ order }) => !this.kept.ended.includes(order));
  }

  remember(changes) {
    localStorage.setItem(this.key, JSON.stringify(Object.assign(this.kept, changes)));
  }

  /** By the server's clock, since the tablet's may be wrong. A drill's clock moves only when the server says so. */
  stamp() {
    const now = this.kept.drillTime ?? Date.now() + this.kept.offset;
    const isAfterLast = now > this.kept.lastTime || this.kept.lastTime - now > 60_000;
    this.remember({ lastTime: isAfterLast ? now + 1 : this.kept.lastTime + 1 });
    return this.kept.lastTime;
  }

  report(type, data) {
    const event = this.outbox.event(type, this.stamp(), { crew: this.name, ...data });
    this.outbox.add(event);
    queueMicrotask(this.changed);
    return event;
  }

  acknowledge() {
    const { version } = this.kept.view.order;
    if (version > this.kept.seen.version) this.report("crew.answer", { version, accepted: true });
    this.remember({ seen: { version, tasks: this.tasks.map(taskName) } });
    this.changed();
  }

  setStatus(status, task) {
    this.report("crew.status", { status, task: ref(task) });
    this.remember({ status: { status, task: ref(task), at: this.kept.lastTime } });
    if (status === "arrived") this.report("crew.position", { x_km: task.x_km, y_km: task.y_km });
  }

  /** A patrol counts only once everything that it lists has arrived. */
  finish(task, outcome) {
    const { found } = this.kept;
    const event =
      task.kind === "patrol"
        ? this.report("patrol.completed", { area: task.target, faults: [], ...found, took_min: this.#minutesSinceArrival(task) })
        : this.report("task.completed", { ...ref(task), ...outcome });
    if (task.kind === "patrol") this.remember({ found: {} });
    this.#markDone(task, event);
    this.setStatus("fieldComplete", task);
  }

  #minutesSinceArrival(task) {
    if (this.statusAt(task) !== "arrived") return null;
    return Math.max(this.stamp() - this.latestStatus.at, 0) / MINUTE;
  }

  refuse(task, reason) {
    this.#markDone(task, this.report("crew.answer", { version: this.kept.view.order.version, accepted: false, task: ref(task), reason }));
  }

  /** `kind` is fault, hazard, or fuse for a fault that a blown fuse has cut off. */
  reportDamage(kind, place, minutes, note) {
    const isHazard = kind === "hazard";
    const id = `${isHazard ? "H" : "F"}-${random(4).toUpperCase()}`;
    const list = isHazard ? "hazards" : "faults";
    if (isHazard) this.report("hazard.reported", { hazard: id, ...place, make_safe_min: minutes, note });
    else this.report("fault.assessed", { fault: id, ...place, repair_min: minutes, isolated: kind === "fuse", note });
    if (this.tasks[0]?.kind === "patrol") this.remember({ found: { ...this.kept.found, [list]: [...(this.kept.found[list] ?? []), id] } });
  }

  askForClearance({ bus, line }, person) {
    const id = `K-${random(4).toUpperCase()}`;
    this.report("clearance.requested", { clearance: id, bus, line, person });
    this.remember({ asked: { ...this.kept.asked, [id]: { id, bus, line, person } } });
  }

  /** Report a step of a clearance, such as "grounded", in the name of its person in charge. */
  reportStep({ id, person }, step, data) {
    this.report(`clearance.${step}`, { clearance: id, person, ...data });
  }

  /** The clearance is void from this moment, whenever the server hears of it. */
  reportVoltage(clearance) {
    this.reportStep(clearance, "tested", { dead: false });
    this.remember({ foundLive: [...this.kept.foundLive.slice(-20), clearance.id] });
  }

  releaseClearance(clearance, assurances) {
    this.reportStep(clearance, "released", assurances);
    this.#end(clearance.id);
  }

  askForHotLineHold(place) {
    const id = `HL-${random(4).toUpperCase()}`;
    this.report("hot-line.requested", { hold: id, ...place });
    this.remember({ askedHolds: { ...this.kept.askedHolds, [id]: { id, ...place } } });
  }

  releaseHotLineHold(id) {
    this.report("hot-line.released", { hold: id });
    this.#end(id);
  }

  /** `outcome` is done, failed or not attempted. */
  answer({ order, action, target }, outcome) {
    const isOpen = (action === "open") === (outcome === "done");
    const event = this.report("switch.position", { switch: target, position: isOpen ? "open" : "closed", order, not_attempted: outcome === "not attempted" });
    this.#end(order);
    if (outcome === "done") this.#markDone({ kind: action, target }, event);
    this.setStatus(outcome === "done" ? "fieldComplete" : "available", { kind: action, target });
  }

  /** Take back what a refused report made this page assume, and send it again if wanted. */
  settleRefused(event, isResent) {
    const { asked, askedHolds, done, ended } = this.kept;
    this.outbox.forget(event);
    if (isResent) return this.report(event.type.replace("gridmend.", ""), event.data);
    const without = (object, id) => Object.fromEntries(Object.entries(object).filter(([, value]) => value.id !== id));
    const { clearance, hold, order } = event.data;
    this.remember({
      done: without(done, event.id),
      asked: without(asked, clearance),
      askedHolds: without(askedHolds, hold),
      ended: ended.filter((id) => id !== (clearance ?? hold ?? order)),
    });
    this.changed();
  }

  #markDone(task, event) {
    const done = Object.entries(this.kept.done).slice(-100);
    this.remember({ done: { ...Object.fromEntries(done), [taskName(task)]: { version: this.kept.view.order?.version ?? 0, id: event.id } } });
  }

  #end(id) {
    this.remember({ ended: [...this.kept.ended.slice(-200), id] });
  }

  #load() {
    this.kept = { ...BLANK, ...JSON.parse(localStorage.getItem(this.key)) };
  }

  #hear({ now, drill, down, map_revision }) {
    const view = this.#fresh;
    if (!view) return;
    [this.#live, this.mapRevision] = [{ view, down }, map_revision];
    const known = view.clearances.map(({ id, bus, line, person }) => ({ id, bus, line, person }));
    const knownHolds = view.hot_line_holds.map(({ id, bus, line }) => ({ id, bus, line }));
    const unheard = (asked, heard) => Object.fromEntries(Object.entries(asked).filter(([id]) => !heard.some((one) => one.id === id)));
    // An order that has been shown may have been carried out, so it can be answered even if the server now hides it.
    const earlier = this.kept.shown.filter(({ order }) => view.unanswered.includes(order) && !view.switching.some((one) => one.order === order));
    this.remember({
      view: { ...view, switching: [], clearances: known, hot_line_holds: knownHolds },
      shown: [...earlier, ...view.switching.map(({ order, action, target }) => ({ order, action, target }))],
      asked: unheard(this.kept.asked, known),
      askedHolds: unheard(this.kept.askedHolds, knownHolds),
      warned: this.kept.warned.filter((text) => view.order?.warnings.includes(text)),
      offset: ms(now) - Date.now(),
      drillTime: drill ? ms(now) : null,
    });
    this.#forgetLapsedPatrol();
    this.changed();
  }

  /** A patrol that leaves the order starts afresh if it is ordered again. */
  #forgetLapsedPatrol() {
    const { task, at } = this.latestStatus ?? {};
    if (task?.kind !== "patrol" || !["enroute", "arrived"].includes(this.statusAt(task))) return;
    const isOrdered = this.kept.view.order?.tasks.some((one) => sameTask(one, task));
    if (!isOrdered) this.remember({ patrolLapsedAt: at, found: {} });
  }
}
