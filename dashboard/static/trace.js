// Draws a patient's leads as a sweep, with the monitor's beats above and the reference below.

const PX_PER_S = 95; // 25 mm/s at the nominal 96 px an inch
const GRID_S = 0.2;
const ERASED_S = 0.3;
const MARKS_PX = 20;
const RESCALE_MS = 500;
const SCALES = [0.1, 0.2, 0.5, 1, 2, 5, 10]; // mV that a scale bar may stand for
const FLATTEST_MV = 0.8; // a flat line stays flat, and is not magnified into noise
const FONT = "600 10px system-ui, sans-serif";
const INK = {
  trace: "#4be39a",
  grid: "#121c22",
  second: "#1c2a32",
  label: "#8497a3",
  beat: "#a9bac4",
  ectopic: "#ffc857",
  reference: "#b79cff",
};

export class Trace {
  #canvas;
  #context;
  #patient;
  #width = 0;
  #height = 0;
  #visible = false;
  #ranges = [];
  #rescaledAt = 0;
  #drawn = "";
  #observers;

  constructor(canvas, patient) {
    this.#canvas = canvas;
    this.#context = canvas.getContext("2d");
    this.#patient = patient;
    this.#observers = [
      new ResizeObserver(([{ contentRect }]) => {
        [this.#width, this.#height] = [contentRect.width, contentRect.height];
      }),
      new IntersectionObserver((entries) => (this.#visible = entries.at(-1).isIntersecting)),
    ];
    for (const observer of this.#observers) observer.observe(canvas);
  }

  close() {
    for (const observer of this.#observers) observer.disconnect();
  }

  draw(now) {
    const { signal, beats, referenceBeats, hasReference } = this.#patient;
    const picture = [signal.playhead, beats.at(-1), this.#width, this.#height, devicePixelRatio].join();
    if (!this.#visible || !this.#width || picture === this.#drawn) return;
    this.#drawn = picture;
    this.#clear();

    // The sweep shows the samples from `first` up to `end`, each at its index modulo `span`.
    const span = Math.round((this.#width / PX_PER_S) * signal.fs);
    const end = Math.floor(signal.playhead);
    const sweep = { span, end, first: Math.max(0, end - span + Math.round(ERASED_S * signal.fs)) };
    if (now - this.#rescaledAt > RESCALE_MS || this.#ranges.length !== signal.leads.length) {
      this.#ranges = signal.leads.map((_, lead) => this.#rangeOf(lead, sweep));
      this.#rescaledAt = now;
    }
    const bottom = this.#height - (hasReference ? MARKS_PX : 4);
    const band = (bottom - MARKS_PX) / signal.leads.length;
    signal.leads.forEach((_, lead) => this.#drawLead(lead, sweep, MARKS_PX + lead * band, band));
    this.#drawMarks(beats, sweep, 13, (label) => (label === "N" ? INK.beat : INK.ectopic));
    this.#drawMarks(referenceBeats, sweep, this.#height - 6, () => INK.reference);
  }

  #clear() {
    const context = this.#context;
    const [width, height] = [this.#width, this.#height].map((px) => Math.round(px * devicePixelRatio));
    if (this.#canvas.width !== width || this.#canvas.height !== height) {
      Object.assign(this.#canvas, { width, height });
    }
    context.resetTransform();
    context.clearRect(0, 0, width, height);
    const step = GRID_S * PX_PER_S * devicePixelRatio;
    context.fillStyle = INK.grid;
    for (let y = step; y < height; y += step) context.fillRect(0, Math.round(y), width, 1);
    for (let line = 1; line * step < width; line++) {
      context.fillStyle = line % 5 ? INK.grid : INK.second;
      context.fillRect(Math.round(line * step), 0, 1, height);
    }
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = FONT;
  }

  // The range is kept while the signal fits and fills a fair part of it, so the trace holds still.
  #rangeOf(lead, { first, end }) {
    const { signal, status } = this.#patient;
    // The extremes of each second, less the most extreme: one artefact must not flatten the rest.
    const [lows, highs] = [[], []];
    for (let start = end; start > first; start -= signal.fs) {
      let [low, high] = [0, 0];
      for (let i = Math.max(first, start - signal.fs); i < start; i++) {
        const value = signal.sample(lead, i);
        if (value < low) low = value;
        if (value > high) high = value;
      }
      lows.push(low);
      highs.push(high);
    }
    const spared = lows.length > 4 ? 1 : 0;
    const low = lows.sort((a, b) => a - b)[spared] ?? 0;
    const high = highs.sort((a, b) => b - a)[spared] ?? 0;
    const size = Math.max(1.25 * (high - low), status?.unit === "adc" ? 1e-6 : FLATTEST_MV);
    const old = this.#ranges[lead];
    if (old && low >= old.high - old.size && high <= old.high && size > old.size / 2) return old;
    return { high: (high + low + size) / 2, size };
  }

  #drawLead(lead, { span, first, end }, top, band) {
    const context = this.#context;
    const { signal } = this.#patient;
    const { high, size } = this.#ranges[lead];
    const pxPerUnit = band / size;
    context.save();
    context.beginPath();
    context.rect(0, top - 4, this.#width, band + 8);
    context.clip();
    context.beginPath();
    let joined = false;
    let [x, y] = [0, 0];
    for (let i = first; i < end; i++) {
      y = top + (high - signal.sample(lead, i)) * pxPerUnit;
      x = ((i % span) / span) * this.#width;
      if (joined && x > 0) context.lineTo(x, y);
      else context.moveTo(x, y);
      joined = Number.isFinite(y);
    }
    Object.assign(context, { strokeStyle: INK.trace, lineWidth: 1.4, lineJoin: "round" });
    context.stroke();
    if (joined && this.#patient.state === "live") {
      context.beginPath();
      context.arc(x, y, 2.2, 0, 2 * Math.PI);
      context.fillStyle = "#e6fff3";
      context.fill();
    }
    context.restore();
    this.#drawScale(lead, top, band, pxPerUnit);
  }

  #drawScale(lead, top, band, pxPerUnit) {
    const context = this.#context;
    const { status } = this.#patient;
    const barMv = SCALES.findLast((mv) => mv * pxPerUnit <= 0.8 * band);
    const calibrated = status?.unit && status.unit !== "adc" && barMv;
    const name = status?.recording?.lead_names[lead];
    const scale = calibrated ? `${barMv} mV` : status?.unit === "adc" && "uncalibrated";
    Object.assign(context, { fillStyle: INK.label, textAlign: "left" });
    if (calibrated) context.fillRect(5, top + 2, 2, barMv * pxPerUnit);
    context.fillText([name, scale].filter(Boolean).join("  "), 11, top + 10);
  }

  // A beat is reported up to 2 s after its peak, and is drawn back where the peak is.
  #drawMarks(beats, { span, first, end }, y, inkOf) {
    this.#context.textAlign = "center";
    for (const [at, label] of beats) {
      const index = at * this.#patient.signal.fs;
      if (index < first || index > end) continue;
      this.#context.fillStyle = inkOf(label);
      this.#context.fillText(label, ((index % span) / span) * this.#width, y);
    }
  }
}
