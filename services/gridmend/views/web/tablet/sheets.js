// The screens with a map: the way to a task, the crew's position, a damage report and a hot-line hold.

import { byId, h } from "../dom.js";
import { FeederMap } from "../map.js";
import { duration, placeName, taskName } from "../words.js";

const STEP_MIN = 15;
const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const GPS_MS = 30_000;
const DAMAGE = { fault: "Fault", hazard: "Wire down", fuse: "Fuse blown: the tap is dead" };

const placeInput = (oninput) =>
  h("input", { required: true, autocomplete: "off", autocapitalize: "none", placeholder: "Touch the map, or type a line or bus", oninput });

export class Sheets {
  feeder = null;

  constructor(session, crew) {
    Object.assign(this, { session, crew, dialog: byId("sheet"), path: `districts/${crew.district}/map` });
    this.#loadKeptMap();
  }

  /** The map is kept for use offline, where the browser allows it. */
  async refresh() {
    const response = await this.session.call(this.path);
    await (await self.caches?.open("gridmend maps"))?.put(this.path, response.clone());
    this.feeder = await response.json();
    if (this.feeder.has_degrees && !this.crew.kept.drillTime) this.gps ??= setInterval(() => this.#sendPosition(), GPS_MS);
  }

  show(task) {
    const from = this.crew.kept.view?.position;
    const map = this.#open(taskName(task), [h("h3", null, task.kind === "patrol" && "Patrol every highlighted line. ", from && bearing(from, task)), h("button", { class: "primary" }, "Back")]);
    map?.show({ here: task, marked: this.#toPatrol(task), crews: from ? [{ ...from, id: "You", tasks: [task] }] : [] });
  }

  position() {
    let place;
    const send = h("button", { class: "primary", disabled: true }, "I am here");
    const map = this.#open("Touch the map where you are", [h("div", { class: "buttons large" }, this.#cancel(), send)], () => this.crew.report("crew.position", place), (_, [x_km, y_km]) => {
      [place, send.disabled] = [{ x_km, y_km }, false];
      map.show({ here: place });
    });
  }

  /** With `madeSafe`, it reports the repair that the task's own place needs, and then finishes the task. */
  damage(task, { madeSafe = false } = {}) {
    let [kind, minutes] = ["fault", 60];
    const where = placeInput(() => check());
    const note = h("input", { maxlength: 2000, autocomplete: "off" });
    const estimate = h("output");
    const fuseHint = h("p", null, "Give the first bus or line beyond the fuse. The rest of the zone stays live.");
    const choices = madeSafe ? ["fault"] : Object.keys(DAMAGE);
    const kinds = choices.map((choice) => h("button", { type: "button", onclick: () => ((kind = choice), update()) }, DAMAGE[choice]));
    const step = (label, change) => h("button", { type: "button", onclick: () => ((minutes = Math.max(minutes + change, STEP_MIN)), update()) }, label);
    const update = () => {
      kinds.forEach((button, index) => button.setAttribute("aria-pressed", kind === choices[index]));
      estimate.textContent = `${duration(minutes)} to ${kind === "hazard" ? "make safe" : "repair"}`;
      fuseHint.hidden = kind !== "fuse";
    };
    const check = () => {
      const here = this.#checkPlace(where);
      map?.show({ here, marked: this.#toPatrol(task) });
    };
    const fields = [
      h("label", null, "Place", where),
      !madeSafe && h("div", { class: "buttons" }, kinds),
      fuseHint,
      h("div", { class: "estimate" }, step("− 15", -STEP_MIN), estimate, step("+ 15", STEP_MIN)),
      h("label", null, "Note", note),
      h("div", { class: "buttons large" }, this.#cancel(), h("button", { class: "primary" }, "Send report")),
    ];
    const send = () => {
      const place = madeSafe ? { bus: task.site.bus, line: task.site.line } : this.#find(where.value).place;
      this.crew.reportDamage(kind, place, minutes, note.value.trim() || null);
      if (madeSafe) this.crew.finish(task);
    };
    const map = this.#open(madeSafe ? "Report the repair that it needs" : "Report damage", fields, send, (_, place) => {
      if (madeSafe) return;
      where.value = `line ${map.wires.nearest(...place)?.line ?? ""}`;
      check();
    });
    if (madeSafe) Object.assign(where, { value: placeName(task.site), readOnly: true });
    map?.show({ here: madeSafe ? task : null, marked: this.#toPatrol(task) });
    update();
  }

  hotLine() {
    const where = placeInput(() => check());
    const check = () => {
      const here = this.#checkPlace(where);
      map?.show({ here });
    };
    const fields = [
      h("label", null, "Place", where),
      h("p", null, "The line stays live. Do not start before the hold is granted."),
      h("div", { class: "buttons large" }, this.#cancel(), h("button", { class: "primary" }, "Ask for the hold")),
    ];
    const send = () => this.crew.askForHotLineHold(this.#find(where.value).place);
    const map = this.#open("Ask for a hot-line hold", fields, send, (_, place) => {
      where.value = `line ${map.wires.nearest(...place)?.line ?? ""}`;
      check();
    });
    map?.show({});
  }

  /** Mark a field that names no place as invalid, and return where its place is on the map. */
  #checkPlace(field) {
    const found = this.#find(field.value);
    field.setCustomValidity(found ? "" : "Touch the map, or type “line” or “bus” and its name.");
    return found?.at;
  }

  /** A bare name must be that of a line or a bus, and not of both. Without a map, the server checks it. */
  #find(text) {
    const [, word, name] = text.trim().match(/^(?:(line|bus) +)?(.*)$/is);
    const kind = word?.toLowerCase();
    if (!this.feeder) return kind && name ? { place: { [kind]: name } } : null;
    const { buses, lines } = this.feeder;
    const bus = kind !== "line" && buses.find(([id]) => id === name);
    const line = kind !== "bus" && lines.find(([id]) => id === name);
    if (Boolean(bus) === Boolean(line)) return null;
    const [from, to] = bus ? [bus, bus] : [buses[line[1]], buses[line[2]]];
    return { place: { [bus ? "bus" : "line"]: name }, at: { x_km: (from[1] + to[1]) / 2, y_km: (from[2] + to[2]) / 2 } };
  }

  #toPatrol(task) {
    if (task?.kind !== "patrol") return null;
    const { areas, buses } = this.feeder;
    return new Set(task.buses?.length ? task.buses : Object.hasOwn(areas, task.target) ? areas[task.target].map((index) => buses[index][0]) : []);
  }

  #cancel() {
    return h("button", { type: "button", onclick: () => this.dialog.close() }, "Cancel");
  }

  #open(title, fields, send, picked) {
    const holder = h("div", null, "The map has not been received yet.");
    const onsubmit = (event) => (event.preventDefault(), send?.(), this.dialog.close());
    this.dialog.replaceChildren(h("h1", { tabindex: -1, autofocus: true }, title), holder, h("form", { onsubmit }, fields));
    this.dialog.showModal();
    return this.feeder && new FeederMap(holder, this.feeder, picked);
  }

  async #loadKeptMap() {
    const kept = await (await self.caches?.match(this.path, { ignoreVary: true }))?.json();
    this.feeder ??= kept ?? null;
  }

  /** Not queued: an old position is of no use. */
  #sendPosition() {
    const { crew } = this;
    navigator.geolocation?.getCurrentPosition(({ coords }) => {
      const position = { crew: crew.name, lon: coords.longitude, lat: coords.latitude };
      if (crew.isOnline) crew.outbox.post(crew.outbox.event("crew.position", crew.stamp(), position)).catch(() => {});
    });
  }
}

function bearing(from, to) {
  const [east, north] = [to.x_km - from.x_km, to.y_km - from.y_km];
  const km = Math.hypot(east, north);
  return km < 0.05 ? "You are there." : `It is ${km.toFixed(1)} km ${COMPASS.at(Math.round(Math.atan2(east, north) / (Math.PI / 4)))} of your last position.`;
}
