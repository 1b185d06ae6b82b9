// The map: lines and routes on a canvas, which stays quick on large feeders, and symbols in SVG above it.

import { h, render, svg } from "./dom.js";
import { SYMBOLS } from "./symbols.js";
import { Viewport } from "./viewport.js";
import { STROKES, Wires } from "./wires.js";
import { taskName } from "./words.js";

/** With more symbols than this in view, they shrink and lose their labels. */
const CROWD = 60;
const NEAR_PX = 14;
/** Switches at one pole stand side by side, so that a closed one never hides an open one. Crews stack upward. */
const ROOM = { switch: { width: 12, height: 12, step: [4, 0] }, crew: { width: 32, height: 19, step: [0, -2] } };

export class FeederMap {
  #frame = 0;
  #placed = [];

  /** `picked` gets the symbol or zone that was chosen, or null, and the place in km. */
  constructor(element, feeder, picked = () => {}) {
    Object.assign(this, { feeder, picked, wires: new Wires(feeder), state: {}, canvas: h("canvas"), layer: svg("svg") });
    this.surface = h("div", { class: "surface", tabindex: 0, role: "group", "aria-label": "Map. Arrows pan, plus and minus zoom." }, this.canvas, this.layer);
    this.view = new Viewport(this.surface, this.wires.bounds, () => this.#redraw(), (...tap) => this.#tap(...tap));
    const button = (label, text, onclick) => h("button", { type: "button", "aria-label": label, title: label, onclick }, text);
    element.classList.add("map");
    element.replaceChildren(
      this.surface,
      h("div", { class: "zoom" }, button("Zoom in", "+", () => this.view.zoom(1.6)), button("Zoom out", "−", () => this.view.zoom(1 / 1.6)), button("Show all", "⤢", () => this.view.fit())),
    );
  }

  /** Any of scene, crews, clearances, locked, lost_sources, selected, here, and marked, a set of buses. */
  show(state) {
    this.state = state;
    const symbols = [...this.#devices(), ...this.#work(), ...this.#crews()];
    if (state.here) symbols.push({ at: state.here, kind: "here", title: "The place" });
    render(this.layer, symbols.map((symbol) => this.#element(symbol)));
    this.#placed = symbols.map((symbol, index) => [this.layer.children[index], symbol]);
    this.#place();
    this.#redraw();
  }

  *#devices() {
    const { scene, locked = {}, lost_sources = [] } = this.state;
    if (!scene) return;
    const open = new Set(scene.open_switches);
    for (const at of this.feeder.switches.toSorted((one, other) => open.has(one.id) - open.has(other.id))) {
      const kind = open.has(at.id) ? "open" : "closed";
      yield { at, kind, pick: { type: "switch", id: at.id }, title: `Switch ${at.id}, ${kind}`, isLocked: Object.hasOwn(locked, at.id) };
    }
    for (const at of this.feeder.sources) {
      const status = scene.forming.includes(at.id) ? "forming" : lost_sources.includes(at.id) ? "lost" : "standby";
      const text = at.kind === "substation" ? "S" : "G";
      yield { at, kind: "source", text, more: status, pick: { type: "source", id: at.id }, title: `Source ${at.id}, ${status}`, isLocked: status === "lost" };
    }
  }

  *#work() {
    for (const at of this.state.scene?.work ?? []) {
      yield { at, kind: at.kind, label: at.target, pick: { type: "task", kind: at.kind, id: at.target }, title: taskName(at) };
    }
    for (const at of this.state.clearances ?? []) {
      const kind = at.granted ? "granted" : "requested";
      const isVoid = at.stage === "void";
      const title = `Clearance for ${at.crew}, ${isVoid ? "void" : kind}`;
      yield { at, kind, shift: [-20, 0], pick: { type: "clearance", id: at.id }, title, isLocked: isVoid };
    }
  }

  *#crews() {
    for (const at of this.state.crews ?? []) {
      const more = at.held || at.status === "unavailable" ? "idle" : "";
      yield { at, kind: "crew", text: at.id, more, shift: [0, -8], pick: { type: "crew", id: at.id }, title: `Crew ${at.id}` };
    }
  }

  #element({ kind, text, label, more = "", title, pick, isLocked }) {
    const { selected } = this.state;
    const isSelected = pick && selected && ["type", "kind", "id"].every((part) => pick[part] === selected[part]);
    const onkeydown = (event) => event.key === "Enter" && this.picked(pick);
    return svg(
      "g",
      { class: `symbol ${kind} ${more}${isSelected ? " selected" : ""}`, role: "button", tabindex: pick && 0, "aria-label": title, onkeydown },
      svg("title", null, title),
      SYMBOLS[kind](text),
      isLocked && svg("g", { class: "symbol locked" }, SYMBOLS.locked()),
      label && svg("text", { class: "label", x: 15 }, label.length > 16 ? `${label.slice(0, 15)}…` : label),
    );
  }

  #tap(event, left, top) {
    const place = this.view.toKm(left, top);
    const symbol = this.#placed.find(([element]) => element.contains(event.target))?.[1];
    const near = this.wires.nearest(...place);
    this.picked(symbol?.pick ?? (near && near.km * this.view.scale < NEAR_PX ? { type: "zone", id: near.zone } : null), place);
  }

  #redraw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#place();
      this.#paint();
    });
  }

  #place() {
    const { view } = this;
    const spots = this.#placed.map(([, { at }]) => view.toScreen(at.x_km, at.y_km));
    const isInView = ([left, top]) => left > 0 && top > 0 && left < view.width && top < view.height;
    const isCrowded = spots.filter(isInView).length > CROWD;
    const taken = { switch: [], crew: [] };
    this.layer.classList.toggle("crowded", isCrowded);
    this.#placed.forEach(([element, { kind, more, isLocked, pick, shift = [0, 0] }], index) => {
      const size = !isCrowded ? 1 : (kind === "closed" || more === "standby") && !isLocked ? 0.45 : 0.75;
      const spot = spots[index].map((at, axis) => at + shift[axis] * size);
      const room = !isCrowded && isInView(spot) && kind !== "granted" && kind !== "requested" && ROOM[pick?.type];
      if (room) {
        const collides = ([left, top]) => Math.abs(left - spot[0]) < room.width && Math.abs(top - spot[1]) < room.height;
        while (taken[pick.type].some(collides)) room.step.forEach((pixels, axis) => (spot[axis] += pixels));
        taken[pick.type].push(spot);
      }
      element.setAttribute("transform", `translate(${spot}) scale(${size})`);
    });
  }

  #paint() {
    const { canvas, view, state } = this;
    const [width, height] = [view.width, view.height].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    const style = getComputedStyle(canvas);
    const thinning = Math.max(0.65, Math.min(1, (view.scale * (this.wires.bounds[2] - this.wires.bounds[0])) / this.feeder.lines.length));
    const stroke = (colour, lineWidth, dash = []) => {
      Object.assign(context, { strokeStyle: style.getPropertyValue(`--${colour}`), lineWidth, lineCap: "round", lineJoin: "bevel" });
      context.setLineDash(dash);
      context.stroke();
    };
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, view.width, view.height);
    if (state.selected?.type === "zone") {
      this.wires.trace(context, view, (one, other) => one === state.selected.id && other === one);
      stroke("halo", 14);
    }
    if (state.marked) {
      this.wires.traceAt(context, view, state.marked);
      stroke("halo", 14);
    }
    // A switch's line is drawn as its more lively side, so that nothing live is ever shown as dark.
    const order = Object.keys(STROKES);
    const rank = (zone) => order.indexOf(state.scene?.zones[zone] ?? "plain");
    order.forEach((name, index) => {
      const { width: pixels, dash, core } = STROKES[name];
      this.wires.trace(context, view, (one, other) => Math.max(rank(one), rank(other)) === index);
      stroke(name, pixels * thinning, dash.map((length) => length * thinning));
      if (core) stroke("ground", core * thinning);
    });
    for (const crew of state.crews ?? []) {
      const isSelected = state.selected?.type === "crew" && state.selected.id === crew.id;
      const stops = [crew, ...crew.tasks].map((stop) => view.toScreen(stop.x_km, stop.y_km));
      stops.slice(1).forEach((stop, index) => {
        context.globalAlpha = isSelected ? 1 : index ? 0.2 : 0.85;
        traceArrow(context, stops[index], stop);
        stroke("crew", isSelected ? 2.5 : 1.3);
      });
    }
    context.globalAlpha = 1;
  }
}

function traceArrow(context, [fromLeft, fromTop], [left, top]) {
  context.beginPath();
  if (Math.hypot(left - fromLeft, top - fromTop) < 20) return;
  const angle = Math.atan2(top - fromTop, left - fromLeft);
  const back = ([x, y], pixels, turn) => [x - pixels * Math.cos(angle + turn), y - pixels * Math.sin(angle + turn)];
  const tip = back([left, top], 12, 0);
  context.moveTo(fromLeft, fromTop);
  context.lineTo(...tip);
  context.moveTo(...back(tip, 8, 0.45));
  context.lineTo(...tip);
  context.lineTo(...back(tip, 8, -0.45));
}
