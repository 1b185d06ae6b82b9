// The console: it follows one district's stream, and reads the overview again whenever that says so.

import { curve } from "../curve.js";
import { byId, h, render } from "../dom.js";
import { FeederMap } from "../map.js";
import { Session } from "../session.js";
import { Stream } from "../stream.js";
import { legend } from "../symbols.js";
import { Commands } from "./commands.js";
import { figures, header, warnings } from "./heading.js";
import { inspector } from "./inspector.js";
import { EventLog } from "./log.js";
import { attention, crews, overrides, protection, steps, zones } from "./panels.js";
import { Reading, proposal } from "./proposal.js";

const PAUSE_MS = 400;

class Desk {
  selected = null;
  reading = new Reading();
  #isReading = false;
  #isBehind = false;

  constructor(session, me, district) {
    Object.assign(this, { session, me, district, path: `districts/${district}`, isDispatcher: me.roles.includes("dispatcher") });
    this.commands = new Commands(this);
    this.log = new EventLog(this);
    this.stream = new Stream(session, `${this.path}/stream`, {
      status: (status) => this.#hear(status),
      message: (event, id) => {
        this.log.add([{ id, event }]);
        this.commands.hear(event);
        this.reading.hear(event);
      },
      reset: () => (this.log.isLoaded = false),
      lost: () => this.status !== null && ((this.status = null), this.draw()),
    });
    byId("legend").replaceChildren(legend());
    addEventListener("resize", () => this.draw());
    addEventListener("keydown", (event) => event.key === "Escape" && this.select(null));
    document.title = `${district} · Gridmend`;
  }

  get isStale() {
    return this.status === null || Boolean(this.readError);
  }

  /** Commands are given only on a picture that is up to date. */
  get mayCommand() {
    return this.isDispatcher && !this.isStale;
  }

  select = (selected) => {
    this.selected = selected;
    this.draw();
  };

  showNewestProposal = () => {
    this.overview.proposal = this.reading.moveOn();
    this.draw();
  };

  draw() {
    const { overview } = this;
    document.body.classList.toggle("stale", this.isStale);
    render(byId("warnings"), warnings(this));
    render(byId("header"), header(this));
    if (!overview) return;
    for (const [id, panel] of Object.entries({ figures, proposal, attention, zones, crews, protection, steps, overrides, log: () => this.log.panel() })) {
      const content = panel(this);
      byId(id).hidden = !content;
      render(byId(id), content);
    }
    render(byId("inspector"), inspector(this));
    this.map.show({ ...overview, selected: this.selected });
    const series = [
      { class: "actual", label: "So far", points: overview.restored, until: overview.now },
      // The forecast is of medians, and a proposal has only its plan's times. Like is shown beside like.
      { class: "forecast", label: overview.proposal ? "In force" : "Forecast", points: overview.proposal?.current.curve ?? overview.forecast },
      { class: "proposed", label: "Proposed", points: overview.proposal?.proposed.curve ?? [] },
    ];
    render(byId("curve"), curve(series, overview.total_kw, byId("curve").clientWidth, byId("curve").clientHeight, overview.now));
  }

  async #hear(status) {
    [this.status, this.#isBehind] = [status, true];
    if (this.#isReading) return;
    this.#isReading = true;
    while (this.#isBehind) {
      this.#isBehind = false;
      this.readError = await this.#read().catch((error) => error.message);
      this.draw();
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
    this.#isReading = false;
  }

  async #read() {
    const overview = await this.session.get(`${this.path}/overview`);
    if (overview.map_revision !== this.overview?.map_revision) {
      this.map = new FeederMap(byId("map"), await this.session.get(`${this.path}/map`), this.select);
      this.zoneOf = new Map(this.map.feeder.buses.map(([bus, , , zone]) => [bus, zone]));
      this.selected = null;
    }
    if (!this.log.isLoaded) await this.log.load();
    if (overview.plan_awaited !== this.overview?.plan_awaited) this.awaitedSince = Date.now();
    // The timeline and the curve show the plan that is being read, as its panel does.
    overview.proposal = this.reading.follow(overview);
    [this.overview, this.readAt] = [overview, Date.now()];
  }
}

const session = new Session(sessionStorage, byId("sign-in"));
const me = await session.start();
const asked = new URLSearchParams(location.search).get("district");
const district = asked ?? me.districts[0];
if (me.roles.join() === "crew") session.askToSignIn("this token is a crew's, and opens only the tablet page");
else if (me.districts.includes(district)) new Desk(session, me, district).draw();
else {
  const message = asked ? `District ${asked} is not registered, or not yours.` : "None of your districts is registered, or you have no role.";
  render(byId("sign-in"), h("div", { class: "gate" }, h("div", null, h("p", { role: "alert" }, message), h("button", { onclick: () => session.signOut() }, "Sign out"))));
}
