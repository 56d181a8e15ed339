// The bar at the top: the source, the latency against its budget, and the connection.

import { byId, setGauge, setNote, setText } from "./dom.js";
import { UNKNOWN, figure } from "./words.js";

const LINK = { connecting: "Connecting", live: "Connected", behind: "Behind", lost: "Disconnected" };

function sourceText({ broker, patients }) {
  if (broker) return `${broker.url} · ${broker.connected ? "subscribed" : "not connected"}`;
  if (patients.every(({ recording }) => recording?.simulated)) return "Simulated ward";
  return patients.every(({ state }) => state === "ended") ? "Replay ended" : "Replay";
}

function bannerText(connection, broker) {
  switch (connection.state) {
    case "lost":
      return `Connection to the monitor lost ${Math.round(connection.silentSeconds)} s ago. Nothing here is live. Reconnecting…`;
    case "behind":
      return "This page has fallen behind the monitor, so nothing here is live. The network or this device is too slow.";
    default:
      return broker?.problem ? `No sensor is being monitored: ${broker.problem}. Trying again…` : "";
  }
}

export function renderHeader(connection, status) {
  const { state } = connection;
  const current = state === "live" ? status : null;
  document.body.dataset.link = state;
  setText(byId("link"), LINK[state]);
  setNote(byId("banner"), bannerText(connection, current?.broker));
  setNote(byId("source"), current && sourceText(current));

  const { p99_ms: p99 = null, budget_ms: budget } = current?.latency ?? {};
  const over = p99 !== null && p99 > budget;
  const against = budget ? ` ${over ? "over" : "of"} ${figure(budget)} ms` : "";
  setText(byId("latency-text"), (p99 === null ? UNKNOWN : p99.toFixed(p99 < 10 ? 1 : 0)) + against);
  setGauge(byId("latency-gauge"), p99 === null ? 0 : p99 / budget);
  byId("latency").classList.toggle("over", over);
}
