// Questions before a step that cannot be taken back, and the alarm for a changed order.

import { byId, h, render } from "../dom.js";
import { placeName, taskName } from "../words.js";

/** A dialog ignores presses for this long, so that a bounce or a press meant for the page cannot answer it. */
const SETTLE_MS = 500;
const RING_MS = 4000;

function settle(dialog) {
  const buttons = dialog.querySelectorAll("button");
  buttons.forEach((button) => (button.disabled = true));
  setTimeout(() => buttons.forEach((button) => (button.disabled = false)), SETTLE_MS);
}

export function choose(question, choices) {
  const dialog = byId("question");
  const choice = ([label, act], kind) => h("button", { class: kind, onclick: () => (dialog.close(), act?.()) }, label);
  dialog.replaceChildren(h("p", null, question), ...choices.map((one) => choice(one, "primary")), choice(["Cancel"]));
  dialog.showModal();
  settle(dialog);
}

export const ask = (question, label, act) => choose(question, [[label, act]]);

/** Ask for some names. Each field is a label and what it starts with, and `act` gets the answers in order. */
export function askForNames(question, fields, label, act) {
  const dialog = byId("question");
  const inputs = fields.map(([, value]) => h("input", { value, required: true, pattern: ".*\\S.*", autocomplete: "off" }));
  const onsubmit = (event) => {
    event.preventDefault();
    dialog.close();
    act(...inputs.map((input) => input.value.trim()));
  };
  const form = h("form", { onsubmit },
    fields.map(([name], index) => h("label", null, name, inputs[index])),
    h("button", { class: "primary" }, label),
    h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
  );
  dialog.replaceChildren(h("p", null, question), form);
  dialog.showModal();
  settle(dialog);
}

export class Alarm {
  #showing = null;

  constructor() {
    this.dialog = byId("alarm");
    this.dialog.onclose = () => this.#showing && !this.dialog.open && this.dialog.showModal();
    // Browsers allow sound only after a touch.
    addEventListener("pointerdown", () => (this.audio ??= new AudioContext()).resume());
    setInterval(() => this.#ring(), RING_MS);
  }

  /** It covers the page, and rings, until it is acknowledged. */
  update(crew) {
    const isWatching = crew.kept.drillTime && !crew.kept.isPlaying;
    const wanted = isWatching ? null : (getClear(crew) ?? stop(crew) ?? change(crew));
    const key = wanted && wanted.body.map((element) => element?.textContent).join();
    if (key === this.#showing) return;
    this.#showing = key;
    if (!wanted) return this.dialog.close();
    this.dialog.className = wanted.kind;
    render(this.dialog, h("h1", null, wanted.title), h("div", null, wanted.body), h("button", { key, onclick: wanted.acknowledge }, "Acknowledge"));
    byId("question").close();
    this.dialog.showModal();
    settle(this.dialog);
    this.#ring();
  }

  #ring() {
    if (!this.#showing || !this.audio) return;
    navigator.vibrate?.([400, 150, 400]);
    [880, 660, 880].forEach((frequency, index) => {
      const tone = new OscillatorNode(this.audio, { frequency, type: "square" });
      tone.connect(new GainNode(this.audio, { gain: 0.3 })).connect(this.audio.destination);
      tone.start(this.audio.currentTime + index * 0.2);
      tone.stop(this.audio.currentTime + index * 0.2 + 0.18);
    });
  }
}

/** One alarm for all the reasons to get clear, since one event often gives several. */
function getClear(crew) {
  const { stopped, warned } = crew.kept;
  const clearances = crew.clearances.filter((one) => one.energized && !stopped.includes(one.id));
  const holds = crew.hotLineHolds.filter((one) => one.status === "void" && !stopped.includes(one.id));
  const warnings = crew.warnings.filter((text) => !warned.includes(text));
  const isUntold = ({ id }) => !warnings.some((text) => text.includes(`${id} is void`));
  const reasons = [
    ...warnings,
    ...clearances.filter(isUntold).map((one) => `Your clearance at ${placeName(one)} is void: ${one.void_because}.`),
    ...holds.filter(isUntold).map((one) => `Your hot-line hold at ${placeName(one)} is void: ${one.reason}.`),
  ];
  if (!reasons.length) return null;
  const acknowledge = () => {
    const ids = [...clearances, ...holds].map(({ id }) => id);
    crew.remember({ stopped: [...crew.kept.stopped.slice(-20), ...ids], warned: crew.warnings });
    crew.changed();
  };
  const body = [h("h3", null, "Get clear of the line"), ...reasons.map((text) => h("p", null, text))];
  return { kind: "stop", title: "Stop", body, acknowledge };
}

function stop(crew) {
  const orders = crew.switching.filter((one) => one.status === "withdrawn");
  const dangers = orders.map((one) => [one.order, `Do not ${one.action} ${one.target}`, `The permission is withdrawn: ${one.reason}.`]);
  const [id, command, reason] = dangers.find(([name]) => !crew.kept.stopped.includes(name)) ?? [];
  return id && {
    kind: "stop",
    title: "Stop",
    body: [h("h3", null, command), h("p", null, reason)],
    acknowledge: () => (crew.remember({ stopped: [...crew.kept.stopped.slice(-20), id] }), crew.changed()),
  };
}

function change(crew) {
  const before = crew.outdatedTasks;
  if (!before) return null;
  const [now = "Stand by", ...later] = crew.tasks.map(taskName);
  const goesOn = before[0] === now;
  return {
    kind: "",
    title: !before.length ? "New order" : goesOn ? "Later tasks changed" : "Order changed",
    body: [
      before.length && !goesOn ? h("p", null, "No longer: ", h("s", null, before[0])) : null,
      h("h3", null, goesOn && "Carry on: ", now),
      later.length ? h("p", null, `Then: ${later.slice(0, 4).join(", ")}`) : null,
    ],
    acknowledge: () => crew.acknowledge(),
  };
}
