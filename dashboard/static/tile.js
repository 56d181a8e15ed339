// One patient's tile: the readings and notices around the trace.

import { fromTemplate, setGauge, setNote, setText } from "./dom.js";
import { Trace } from "./trace.js";
import { PRIORITIES, UNKNOWN, clock, evidenceText, figure, nameOf, percent, referenceName, summaryText } from "./words.js";

const LOSSES = ["malformed", "gaps", "repeats", "overlaps", "restarts", "dropped", "resets"];

export class Tile {
  #parts = new Map();
  #predictions = new Map();

  constructor(patient) {
    this.patient = patient;
    this.element = fromTemplate("tile");
    this.trace = new Trace(this.#part("canvas"), patient);
    this.#part(".name").textContent = this.#part(".name").title = patient.name;
  }

  /** `alerts` are the patient's open ones, most urgent first. */
  render(alerts, connected) {
    const { patient } = this;
    this.element.dataset.state = patient.state;
    this.element.dataset.priority = alerts[0]?.priority ?? "";
    this.#renderHeader(alerts);
    this.#renderReadings((event) => (connected ? event : null));
    this.#renderNotice(alerts, connected);
    const counts = patient.status?.counts ?? {};
    const losses = LOSSES.filter((name) => counts[name]).map((name) => `${name} ${counts[name]}`);
    setNote(this.#part(".losses"), losses.length ? `Packets: ${losses.join(" · ")}` : "");
  }

  #part(selector) {
    if (!this.#parts.has(selector)) this.#parts.set(selector, this.element.querySelector(selector));
    return this.#parts.get(selector);
  }

  #renderHeader([top, ...others]) {
    const { status, t } = this.patient;
    const more = others.length ? ` +${others.length}` : "";
    setNote(this.#part(".top-alert"), top && `${PRIORITIES[top.priority].mark} ${nameOf(top.kind)}${more}`);
    this.#part(".simulated").hidden = !status?.recording?.simulated;
    const speed = status && status.speed !== 1 ? ` · ${figure(status.speed)}× speed` : "";
    setText(this.#part(".format"), status?.fs ? `${Number(status.fs.toFixed(2))} Hz${speed}` : "");
    const duration = status?.recording?.duration;
    setText(this.#part(".clock"), clock(t) + (duration ? ` / ${clock(duration)}` : ""));
  }

  #renderReadings(ifConnected) {
    const { patient } = this;
    const [vitals, rrWindow, rhythm, reference] = ["vitals", "rr_window", "rhythm", "reference"].map(
      (type) => ifConnected(patient.current(type)),
    );
    setText(this.#part(".hr"), vitals?.hr == null ? UNKNOWN : String(Math.round(vitals.hr)));
    this.#part(".hr").classList.toggle("unknown", vitals?.hr == null);
    setText(this.#part(".rhythm"), rhythm ? nameOf(rhythm.label) : UNKNOWN);
    setText(this.#part(".af"), percent(rrWindow?.af_probability));
    setGauge(this.#part(".af-gauge"), rrWindow?.af_probability);
    setText(this.#part(".quality"), percent(vitals?.quality));
    setGauge(this.#part(".quality-gauge"), vitals?.quality);
    this.#part(".reference-reading").hidden = !patient.hasReference;
    setText(this.#part(".reference"), reference?.rhythm ? referenceName(reference.rhythm) : UNKNOWN);

    for (const [model, event] of patient.predictions()) {
      if (!this.#predictions.has(model)) {
        this.#predictions.set(model, this.#part(".readings").appendChild(fromTemplate("prediction")));
      }
      const [title, value] = this.#predictions.get(model).children;
      setText(title, model);
      setText(value, ifConnected(event) ? `${nameOf(event.label)} ${percent(event.confidence)}` : UNKNOWN);
    }
  }

  #renderNotice(alerts, connected) {
    const [title, detail] = this.#notice(alerts, connected);
    this.#part(".notice").hidden = !title;
    setText(this.#part(".notice strong"), title ?? "");
    setText(this.#part(".notice span"), detail ?? "");
  }

  #notice(alerts, connected) {
    const { state, summary } = this.patient;
    if (state === "ended") return ["Ended", summary && summaryText(summary)];
    if (!connected) return ["Not live"];
    if (state === "live") return [];
    const why = ["bad_input", "signal_lost"].map((kind) => alerts.find((alert) => alert.kind === kind)).find(Boolean);
    if (why) return ["No signal", evidenceText(why.evidence)];
    return [state === "lost" ? "No signal" : "Waiting for signal"];
  }
}
