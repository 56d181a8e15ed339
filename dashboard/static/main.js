// Joins the connection to the ward, and keeps the page painted.

import { Connection } from "./connection.js";
import { renderHeader } from "./header.js";
import { Ward } from "./ward.js";

const RENDER_MS = 200;

let ward = new Ward();

const connection = new Connection({
  // The monitor may have restarted, so nothing is carried over; it sends the alerts again.
  onStart() {
    ward.close();
    ward = new Ward();
  },
  onMessage(message) {
    ward.take(message);
    // Timers crawl in a hidden tab, whose title must still show the alert.
    if (document.hidden && message.type === "alert") render();
  },
});

function render() {
  renderHeader(connection, ward.status);
  ward.render(connection.state === "live");
}

let paintedAt = performance.now();

function paint(now) {
  requestAnimationFrame(paint);
  ward.animate(now, Math.max(0, now - paintedAt) / 1000);
  paintedAt = now;
}

setInterval(render, RENDER_MS);
document.addEventListener("visibilitychange", render);
requestAnimationFrame(paint);
