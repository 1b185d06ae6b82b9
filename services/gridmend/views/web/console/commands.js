// Giving commands, and telling the dispatcher what came of them.

import { byId, h } from "../dom.js";
import { newId } from "../session.js";
import { describeCommand } from "./sentences.js";

export function toast(text, isBad) {
  const element = h("p", { class: isBad && "bad" }, text);
  byId("toasts").append(element);
  setTimeout(() => element.remove(), isBad ? 10_000 : 3000);
}

export class Commands {
  constructor(desk) {
    this.desk = desk;
  }

  async give(name, data = {}) {
    try {
      await this.desk.session.post(`${this.desk.path}/commands/${name}`, data, { "Idempotency-Key": newId() });
    } catch (error) {
      toast(error.status < 500 ? `Not sent: ${error.message}` : "Not confirmed. Look in the event log before you try again.", true);
    }
  }

  /** A command is carried out, or refused, only when the tracker says so. */
  hear({ type, data }) {
    if (type !== "gridmend.audit" || data.by !== this.desk.me.name) return;
    toast(data.refused ? `Refused: ${data.refused}` : `You ${describeCommand(data)}`, Boolean(data.refused));
  }

  button(label, name, data, more) {
    const { desk } = this;
    const key = JSON.stringify([name, data]);
    return desk.isDispatcher && h("button", { key, type: "button", disabled: !desk.mayCommand, onclick: () => this.give(name, data), ...more }, label);
  }

  /** A button that asks a question before it gives its command. */
  askingButton(label, question, name, data) {
    const onclick = () => confirm(question) && this.give(name, data);
    return this.button(label, name, data, { onclick });
  }
}
