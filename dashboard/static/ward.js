// All that one connection has told of the patients, and their tiles.

import { AlertList } from "./alerts.js";
import { byId, setChildren, setText } from "./dom.js";
import { Patient } from "./patient.js";
import { Tile } from "./tile.js";
import { PRIORITIES, nameOf } from "./words.js";

const byName = new Intl.Collator("en", { numeric: true }).compare;

export class Ward {
  status = null;
  #tiles = new Map();
  #alerts = new AlertList();
  #dropped = null;
  #rearranged = true;

  take(message) {
    if (message.type === "status") this.#takeStatus(message);
    else if (message.type === "dropped") this.#dropped = message;
    else if (message.type === "alert") {
      this.#alerts.take(message);
      // An alert that ended may be of a patient who has left.
      const known = message.state === "raised" || this.#tiles.has(message.patient);
      if (known) this.#patient(message.patient).take(message);
    } else if (message.patient) this.#patient(message.patient).take(message);
  }

  render(connected) {
    if (this.#rearranged) {
      this.#rearranged = false;
      const names = [...this.#tiles.keys()].sort(byName);
      setChildren(byId("ward"), names.map((name) => this.#tiles.get(name).element));
      byId("ward").dataset.size = names.length > 6 ? "many" : names.length;
    }
    const open = this.#alerts.open;
    const alertsOf = new Map([...this.#tiles.keys()].map((name) => [name, []]));
    for (const alert of open) alertsOf.get(alert.patient)?.push(alert);
    for (const [name, tile] of this.#tiles) tile.render(alertsOf.get(name), connected);
    this.#alerts.render(connected);

    byId("empty").hidden = this.#tiles.size > 0 || !this.status?.broker || !connected;
    setText(byId("empty-broker"), this.status?.broker?.url ?? "");
    const { frames, events } = this.#dropped ?? {};
    const skipped = `This page read too slowly and skipped ${frames} waveform frames and ${events} events, but no alert`;
    setText(byId("dropped"), this.#dropped ? skipped : "");
    const top = open.length ? `${PRIORITIES[open[0].priority].mark} ${nameOf(open[0].kind)} · ` : "";
    document.title = `${connected ? top : "Not live · "}ecgmon`;
  }

  animate(now, seconds) {
    for (const { patient, trace } of this.#tiles.values()) {
      patient.signal.advance(seconds, patient.status?.speed ?? 1);
      trace.draw(now);
    }
  }

  close() {
    for (const { trace } of this.#tiles.values()) trace.close();
  }

  #patient(name) {
    if (!this.#tiles.has(name)) {
      this.#tiles.set(name, new Tile(new Patient(name)));
      this.#rearranged = true;
    }
    return this.#tiles.get(name).patient;
  }

  #takeStatus(status) {
    this.status = status;
    for (const each of status.patients) this.#patient(each.patient).setStatus(each);
    const present = new Set(status.patients.map(({ patient }) => patient));
    for (const [name, { trace }] of this.#tiles) {
      if (present.has(name)) continue;
      trace.close();
      this.#tiles.delete(name);
      this.#rearranged = true;
    }
  }
}
