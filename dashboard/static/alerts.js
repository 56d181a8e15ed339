// The alert list: open alerts by urgency, then those that ended, newest first.

import { byId, fromTemplate, setChildren, setText } from "./dom.js";
import { PRIORITIES, clock, evidenceText, nameOf } from "./words.js";

const ENDED_KEPT = 200;

function row(alert) {
  const element = fromTemplate("alert");
  const { mark, name } = PRIORITIES[alert.priority];
  const texts = {
    priority: `${mark} ${name}`,
    kind: nameOf(alert.kind),
    who: alert.patient,
    when: alert.end === null ? `since ${clock(alert.onset)}` : `${clock(alert.onset)} – ${clock(alert.end)}`,
    evidence: evidenceText(alert.evidence),
  };
  for (const [part, text] of Object.entries(texts)) element.querySelector(`.${part}`).textContent = text;
  Object.assign(element.dataset, { priority: alert.priority, kind: alert.kind, state: alert.state });
  return element;
}

export class AlertList {
  #open = new Map();
  #ended = new Map();
  #changed = true;

  take(alert) {
    this.#open.delete(alert.id);
    this.#ended.delete(alert.id);
    (alert.state === "raised" ? this.#open : this.#ended).set(alert.id, { alert, element: row(alert) });
    if (this.#ended.size > ENDED_KEPT) this.#ended.delete(this.#ended.keys().next().value);
    this.#changed = true;
  }

  /** The open alerts, most urgent first, and the newest first within a priority. */
  get open() {
    const rank = (alert) => PRIORITIES[alert.priority].rank;
    return [...this.#open.values()].map(({ alert }) => alert).reverse().sort((a, b) => rank(a) - rank(b));
  }

  render(connected) {
    const count = this.#open.size ? `${this.#open.size} open` : "none open";
    setText(byId("alert-count"), connected ? count : "not current");
    if (!this.#changed) return;
    this.#changed = false;
    setChildren(byId("open-alerts"), this.open.map(({ id }) => this.#open.get(id).element));
    setChildren(byId("past-alerts"), [...this.#ended.values()].map(({ element }) => element).reverse());
    byId("past-title").hidden = !this.#ended.size;
  }
}
