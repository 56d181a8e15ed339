// How the monitor's codes and numbers are written for people.

export const UNKNOWN = "––";

// The marks tell the priorities apart without their colours.
export const PRIORITIES = {
  high: { rank: 0, mark: "!!!", name: "High" },
  medium: { rank: 1, mark: "!!", name: "Medium" },
  technical: { rank: 2, mark: "?", name: "Technical" },
  low: { rank: 3, mark: "!", name: "Low" },
};

const NAMES = new Map(
  Object.entries({
    af: "Atrial fibrillation",
    vf: "Ventricular fibrillation",
    vt: "Ventricular tachycardia",
    svt: "Supraventricular tachycardia",
    frequent_pvc: "Frequent PVCs",
    frequent_pac: "Frequent PACs",
    pvc: "PVC",
    pac: "PAC",
    apc: "PAC",
    lbbb: "LBBB",
    rbbb: "RBBB",
    paroxysmal_af: "Paroxysmal AF",
    jitter: "RR jitter",
    shimmer: "Amplitude shimmer",
    entropy: "Entropy shift",
  }),
);

const WFDB_RHYTHMS = new Map(
  Object.entries({
    N: "Normal",
    NSR: "Normal",
    AFIB: "Atrial fibrillation",
    AFL: "Atrial flutter",
    AB: "Atrial bigeminy",
    B: "Bigeminy",
    T: "Trigeminy",
    J: "Junctional",
    NOD: "Junctional",
    P: "Paced",
    SBR: "Sinus bradycardia",
    SVTA: "Supraventricular tachycardia",
    IVR: "Idioventricular",
    VT: "Ventricular tachycardia",
    VF: "Ventricular fibrillation",
    VFL: "Ventricular flutter",
  }),
);

const UNITS = { ms: "ms", s: "s", bpm: "bpm", hz: "Hz", mv: "mV", db: "dB" };
const ABBREVIATIONS = /\b(af|rr|hr|qrs|j\d|s\d)\b/g;

export function nameOf(code) {
  const plain = code.replaceAll("_", " ");
  return NAMES.get(code) ?? plain.charAt(0).toUpperCase() + plain.slice(1);
}

export const referenceName = (code) => WFDB_RHYTHMS.get(code) ?? code;

export const percent = (fraction) => (fraction == null ? UNKNOWN : `${Math.round(100 * fraction)}%`);

export function clock(seconds) {
  const whole = Math.floor(seconds);
  const two = (number) => String(number).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

export const figure = (number) =>
  String(Math.abs(number) >= 100 ? Math.round(number) : Number(number.toPrecision(3)));

export function evidenceText({ cause, cure, ...figures }) {
  const parts = Object.entries(figures)
    .filter(([, value]) => value !== null)
    .map(([key, value]) => {
      const words = key.split("_");
      const unit = Object.hasOwn(UNITS, words.at(-1)) ? `\u00a0${UNITS[words.pop()]}` : "";
      const label = words.join(" ").replace(ABBREVIATIONS, (word) => word.toUpperCase());
      return `${label} ${typeof value === "number" ? figure(value) : value}${unit}`.trim();
    });
  return [[cause, cure].filter(Boolean).join("; "), ...parts].filter(Boolean).join(" · ");
}

export function summaryText(summary) {
  return [
    `${summary.beats.toLocaleString("en")} beats in ${clock(summary.duration)}`,
    summary.mean_hr !== null && `mean ${Math.round(summary.mean_hr)} bpm`,
    summary.af_burden !== null && `AF burden ${percent(summary.af_burden)}`,
    `verdict: ${summary.verdict === "af" ? "AF" : summary.verdict}`,
  ]
    .filter(Boolean)
    .join(" · ");
}
