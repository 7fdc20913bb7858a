// The server's clock, so that a countdown is right on a device whose own clock is not.

let offset = 0;

export const now = () => Date.now() + offset;

/**
 * The server read `serverTime` between `sentAt` and this moment, which bounds the offset.
 * Moving only as far as those bounds demand keeps a slow answer from jolting the countdown.
 */
export function synchronize(serverTime, sentAt) {
  const server = Date.parse(serverTime);
  offset = Math.min(Math.max(offset, server - Date.now()), server - sentAt);
}

// One timer, so that every countdown on the page turns over together.
const ticks = new EventTarget();
setInterval(() => document.hidden || ticks.dispatchEvent(new Event("tick")), 250);

export function onTick(render, signal) {
  ticks.addEventListener("tick", render, { signal });
}
