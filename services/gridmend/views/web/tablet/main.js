// The tablet page.

import { byId, h, render } from "../dom.js";
import { Session } from "../session.js";
import { plural } from "../words.js";
import { screen } from "./cards.js";
import { Crew } from "./crew.js";
import { Alarm } from "./dialogs.js";
import { Sheets } from "./sheets.js";

function run(session, district, name) {
  const alarm = new Alarm();
  let mapRevision;
  const draw = () => {
    const unsent = crew.outbox.waiting.length;
    const signal = !crew.isOnline ? "✕ Offline" : crew.down.length ? "▲ Orders delayed" : "● Online";
    document.body.classList.toggle("offline", !crew.isOnline);
    render(byId("header"), h("span", null, `${name} · ${district}`), h("span", { id: "signal", role: "status" }, `${signal} · ${unsent ? `${plural(unsent, "report")} to send` : "all sent"}`));
    render(byId("warnings"), crew.warnings.map((text) => h("p", null, `▲ ${text}`)));
    render(byId("main"), screen(crew, sheets));
    alarm.update(crew);
    if (!crew.isOnline || mapRevision === crew.mapRevision) return;
    mapRevision = crew.mapRevision;
    sheets.refresh().catch(() => (mapRevision = undefined));
  };
  const crew = new Crew(session, district, name, draw);
  const sheets = new Sheets(session, crew);
  draw();
  addEventListener("pointerdown", () => navigator.wakeLock?.request().catch(() => {}));
}

navigator.serviceWorker?.register("offline.js", { scope: "tablet" });
navigator.storage?.persist();
const session = new Session(localStorage, byId("sign-in"));
const me = await session.start();
const asked = new URLSearchParams(location.search).get("district");
const district = me.districts.length === 1 ? me.districts[0] : me.districts.find((name) => name === asked);
if (!me.crew) session.askToSignIn("this page needs a crew's token");
else if (district) run(session, district, me.crew);
else {
  const links = me.districts.map((name) => h("a", { class: "button", href: `?${new URLSearchParams({ district: name })}` }, name));
  render(byId("main"), h("section", { class: "card" }, h("h3", null, links.length ? "Choose your district" : "None of your districts is registered"), links, h("button", { onclick: () => session.signOut() }, "Sign out")));
}
