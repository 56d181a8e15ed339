// A patient's last minute of waveform, and a playhead that moves smoothly through its bursts.

const CAPACITY = 2 ** 14; // samples a lead
const MARGIN_S = 0.15; // of real time, for the network's jitter
const CATCH_UP_S = 1.5;
const LONGEST_LAG_S = 30;
const BURST_DECAY = 0.98; // each frame

export class Signal {
  fs = 250;
  leads = [];
  /** In samples since the stream began, as are `#first` and `#end`. */
  playhead = 0;
  #first = 0;
  #end = 0;
  #burst = 0;

  append({ fs, start, leads }) {
    const at = Math.round(start * fs);
    const length = leads[0].length;
    if (leads.length !== this.leads.length || Math.abs(at - this.#end) > CAPACITY) {
      this.leads = leads.map(() => new Float32Array(CAPACITY));
      this.playhead = this.#first = this.#end = at;
    }
    this.leads.forEach((ring, lead) => {
      for (let i = this.#end; i < at; i++) ring[i % CAPACITY] = NaN;
      for (let i = 0; i < length; i++) ring[(at + i) % CAPACITY] = leads[lead][i];
    });
    // A gap comes in one long frame, but says nothing of how long the sensor's packets are.
    const present = leads[0].reduce((count, value) => count + !Number.isNaN(value), 0);
    this.#burst = Math.max(present, this.#burst * BURST_DECAY);
    this.fs = fs;
    this.#end = at + length;
  }

  /** NaN where nothing is known. */
  sample(lead, index) {
    const known = index >= this.#first && index < this.#end && index >= this.#end - CAPACITY;
    return known ? this.leads[lead][index % CAPACITY] : NaN;
  }

  /** Trails the newest sample by about one packet, and never passes it. */
  advance(seconds, speed) {
    const rate = speed * this.fs;
    const wanted = Math.min(this.#burst / 2 + MARGIN_S * rate, LONGEST_LAG_S * this.fs);
    const excess = this.#end - this.playhead - wanted;
    if (excess > Math.min(wanted + rate, LONGEST_LAG_S * this.fs)) this.playhead += excess;
    else this.playhead += seconds * Math.max(rate / 2, rate + excess / Math.max(CATCH_UP_S, wanted / rate * 8));
    this.playhead = Math.min(this.playhead, this.#end);
  }
}
