// Whether what the page shows is current. Each source reports on itself; one failure makes it stale.

import { now } from "../shared/clock.js";
import { byId, setText, showText } from "../shared/dom.js";
import { calendar } from "../shared/format.js";

const failures = new Map();
let lastHeard = null;

export function reportSuccess(source) {
  failures.delete(source);
  if (!failures.size) lastHeard = now();
  render();
}

export function reportFailure(source, error) {
  failures.set(source, error);
  render();
}

export function forget(...sources) {
  for (const source of sources) failures.delete(source);
  render();
}

function render() {
  const stale = failures.size > 0;
  document.body.dataset.connection = stale ? "stale" : "live";
  setText(byId("connection"), stale ? "Reconnecting" : "Connected");
  showText(byId("offline"), stale ? explain() : "");
}

function explain() {
  const refusal = [...failures.values()].find((error) => error.status);
  if (refusal) return `The service has a problem: ${refusal.message.replace(/\.$/, "")}. Retrying.`;
  if (!lastHeard) return "The service does not answer. Retrying.";
  if (failures.size === 1 && failures.has("socket")) {
    return "The live connection is down, so alerts may show late. Retrying.";
  }
  const time = calendar(undefined).moment(lastHeard, lastHeard);
  return `Connection lost at ${time}. What you see may be out of date. Retrying.`;
}
