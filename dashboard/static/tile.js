// One patient's tile. It has a trace only while it is in view.

import { fromTemplate, partsOf } from "./dom.js";
import { renderReadings } from "./readings.js";
import { linkTo } from "./route.js";
import { Sweep } from "./sweep.js";

export class Tile {
  sweep = null;
  #part;

  constructor(patient) {
    this.patient = patient;
    this.element = fromTemplate("tile");
    this.element.href = linkTo(patient.name);
    this.#part = partsOf(this.element);
    this.#part("name").textContent = this.#part("name").title = patient.name;
  }

  setInView(inView) {
    this.sweep?.close();
    this.sweep = inView ? new Sweep(this.#part("sweep"), this.patient) : null;
    // Nothing comes for a patient out of view, so the readings must not stay as they were.
    if (!inView) this.render(false);
  }

  render(connected) {
    renderReadings(this.element, this.#part, this.patient, connected);
  }
}
