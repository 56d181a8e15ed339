// What is known of one patient, and which of it is still current.

import { Signal } from "./signal.js";

// Seconds of signal after which a reading has been missed, and is no longer shown.
const LIFETIME_S = { vitals: 3, rr_window: 25, rhythm: 12, prediction: 25, reference: 3 };
// These make the rhythm's readings void at once.
const BLINDING = new Set(["signal_lost", "lead_off", "noise", "asystole", "vf"]);
const BEATS_KEPT = 200;

function keep(list, item) {
  if (list.push(item) > BEATS_KEPT) list.shift();
}

export class Patient {
  signal = new Signal();
  /** Both hold [seconds, label]. */
  beats = [];
  referenceBeats = [];
  hasReference = false;
  status = null;
  summary = null;
  t = 0;
  #latest = new Map();
  #predictions = new Map();
  #blinding = new Map();

  constructor(name) {
    this.name = name;
  }

  /** "waiting", "live", "lost" or "ended". */
  get state() {
    if (this.summary || this.status?.state === "ended") return "ended";
    if (this.status?.state === "lost" && this.t <= this.status.t) return "lost";
    if ([...this.#blinding.values()].includes("signal_lost")) return "lost";
    return this.signal.leads.length || this.status?.state === "live" ? "live" : "waiting";
  }

  take(message) {
    switch (message.type) {
      case "waveform":
        this.signal.append(message);
        return;
      case "beat":
        keep(this.beats, [message.at, message.label]);
        break;
      case "reference":
        this.hasReference = true;
        for (const beat of message.beats) keep(this.referenceBeats, beat);
        break;
      case "prediction":
        this.#predictions.set(message.model, message);
        break;
      case "summary":
        this.summary = message;
        break;
      case "alert":
        this.#takeAlert(message);
        break;
    }
    if (message.type in LIFETIME_S) this.#latest.set(message.type, message);
    this.t = Math.max(this.t, message.t);
  }

  setStatus(status) {
    this.status = status;
    this.t = Math.max(this.t, status.t);
  }

  /** The latest event of a type, or null when it no longer describes the patient. */
  current(type) {
    return this.#ifCurrent(this.#latest.get(type));
  }

  /** [model, its current prediction or null] */
  predictions() {
    return [...this.#predictions].map(([model, event]) => [model, this.#ifCurrent(event)]);
  }

  #ifCurrent(event) {
    if (!event || this.state !== "live" || this.t - event.t > LIFETIME_S[event.type]) return null;
    return event;
  }

  #takeAlert(alert) {
    if (!BLINDING.has(alert.kind)) return;
    if (alert.state === "cleared") {
      this.#blinding.delete(alert.id);
      return;
    }
    this.#blinding.set(alert.id, alert.kind);
    this.#latest.delete("rr_window");
    this.#latest.delete("rhythm");
    if (alert.kind === "signal_lost") this.#latest.delete("vitals");
    for (const model of this.#predictions.keys()) this.#predictions.set(model, null);
  }
}
