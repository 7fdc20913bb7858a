import assert from "node:assert/strict";
import test from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";

import { Client } from "../../../clients/js/redqueen.js";
import { SERVER, create, direct, eventually, relay } from "./support.mjs";

const ASSUMED = { on_alert: "assume_posted" };

/** Collects alerts in the background until the test ends. */
function listen(t, client, id, options) {
  const stop = new AbortController();
  const heard = { ids: [], connects: 0, errors: [], gaps: [] };
  const alerts = client.alerts(id, {
    signal: stop.signal,
    onConnect: () => heard.connects++,
    onDisconnect: (error) => heard.errors.push(error),
    onGap: (detail) => heard.gaps.push(detail),
    ...options,
  });
  const ended = (async () => {
    for await (const alert of alerts) heard.ids.push(alert.id);
  })().catch((error) => (heard.failure = error));
  t.after(() => {
    stop.abort();
    return ended;
  });
  heard.until = (alertId) => eventually(() => heard.ids.includes(alertId));
  heard.connected = (times = 1) => eventually(() => heard.connects >= times);
  return heard;
}

test("alerts fired while disconnected arrive once and in order", async (t) => {
  const { id, fire, alertIds } = await create(t, ASSUMED);
  await fire();
  const link = await relay(t);
  const heard = listen(t, link.client, id, { after: "" });
  await heard.connected();
  // In the first round no alert has been seen yet: only the hello's cursor can resume.
  for (let round = 0; round < 2; round++) {
    link.refusing = true;
    link.cut();
    await fire();
    await fire();
    link.refusing = false;
    await heard.until(await fire());
  }
  assert.deepEqual(heard.ids, (await alertIds()).slice(1));
});

test("an open alert comes first, and not again after a reconnection", async (t) => {
  const { id, fire } = await create(t);
  const open = await fire();
  const link = await relay(t);
  const heard = listen(t, link.client, id);
  await heard.until(open);
  link.cut();
  await heard.connected(2);
  await direct.reportPost(id);
  const next = await fire();
  await heard.until(next);
  assert.deepEqual(heard.ids, [open, next]);
});

test("a connection lost right after the hello loses nothing", async (t) => {
  const { id, fire } = await create(t);
  const open = await fire();
  const link = await relay(t);
  const deliver = link.onReply;
  link.onReply = (chunk, socket) => {
    if (link.refusing) return;
    const helloAt = chunk.indexOf('{"type":"hello"');
    if (helloAt < 0) return deliver(chunk, socket);
    link.refusing = true;
    socket.end(chunk.subarray(0, helloAt + chunk.readUInt16BE(helloAt - 2)));
  };
  const heard = listen(t, link.client, id);
  await eventually(() => heard.errors.length);
  await direct.reportPost(id);
  const next = await fire();
  await direct.reportPost(id);
  Object.assign(link, { onReply: deliver, refusing: false });
  await heard.until(next);
  assert.deepEqual(heard.ids, [open, next]);
});

test("`after` replays what followed, even one byte at a time", async (t) => {
  const { id, fire } = await create(t, ASSUMED);
  const [first, ...later] = [await fire(), await fire(), await fire()];
  const link = await relay(t);
  let sent = Promise.resolve();
  link.onReply = (chunk, socket) => {
    for (const byte of chunk) sent = sent.then(() => nextTurn(socket.write(Buffer.of(byte))));
  };
  const heard = listen(t, link.client, id, { after: first });
  await heard.until(later.at(-1));
  assert.deepEqual(heard.ids, later);
});

test("a hello over 64 KiB", async (t) => {
  const profile = (index) => [`p${index}`, { values: Array(168).fill(1 / 3) }];
  const profiles = Object.fromEntries(Array.from({ length: 32 }, (_, index) => profile(index)));
  const { id, fire } = await create(t, { profiles });
  const open = await fire();
  const heard = listen(t, direct, id);
  await heard.until(open);
  assert.deepEqual(heard.errors, []);
});

test("an unknown cursor is reported as a gap, once", async (t) => {
  const { id, fire } = await create(t, ASSUMED);
  const link = await relay(t);
  const heard = listen(t, link.client, id, { after: "not a cursor" });
  await eventually(() => heard.gaps.length);
  link.cut();
  await heard.connected(2);
  await heard.until(await fire());
  assert.equal(heard.gaps.length, 1);
});

test("a connection that goes silent is replaced", async (t) => {
  const { id, fire } = await create(t, ASSUMED);
  const link = await relay(t);
  const heard = listen(t, link.client, id, { heartbeat: 1 });
  await heard.connected();
  const deliver = link.onReply;
  link.onReply = () => {};
  const missed = await fire();
  await eventually(() => heard.errors.length);
  link.onReply = deliver;
  await heard.until(missed);
  assert.match(heard.errors[0].message, /silent for 3 s/);
});

test("what a proxy answers during a restart is not final", async (t) => {
  const { id, fire } = await create(t, ASSUMED);
  const link = await relay(t);
  const warn = t.mock.method(console, "warn", () => {});
  const heard = listen(t, link.client, id, { onDisconnect: undefined });
  await heard.connected();
  const deliver = link.onReply;
  const refused = new Set();
  link.onReply = (_, socket) => {
    if (refused.has(socket)) return;
    // The first is the handshake, the second the request that asks why it failed.
    if (refused.add(socket).size === 2) link.onReply = deliver;
    socket.end("HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\nno such page");
  };
  link.cut();
  await heard.until(await fire());
  assert.equal(warn.mock.callCount(), 1);
});

test("each change of a notice is told once, even across an outage", async (t) => {
  const { id } = await create(t, { feed_timeout: 1 });
  const stands = async () => (await direct.state(id)).notices.length > 0;
  await eventually(stands);
  const link = await relay(t);
  const changes = [];
  const onNotice = ({ code, state }) => changes.push(`${code} ${state}`);
  const heard = listen(t, link.client, id, { onNotice });
  await heard.connected();
  link.cut();
  await heard.connected(2);
  link.refusing = true;
  link.cut();
  await direct.updateSettings(id, { feed_timeout: null });
  await eventually(async () => !(await stands()));
  link.refusing = false;
  await heard.connected(3);
  await direct.updateSettings(id, { feed_timeout: 1 });
  await eventually(() => changes.length >= 3);
  assert.deepEqual(changes, ["feed_silent raised", "feed_silent cleared", "feed_silent raised"]);
});

test("an id that a restored store gives out again is a new alert", async (t) => {
  const alert = { type: "post_now", id: "7" };
  const connections = [
    [{ type: "hello", cursor: "7", state: { open_alert: alert } }, alert],
    [{ type: "hello", cursor: "6", state: {} }, { type: "gap", cursor: "6" }, alert],
  ];
  class WebSocket {
    constructor() {
      nextTurn().then(() => {
        for (const frame of connections.shift()) this.onmessage({ data: JSON.stringify(frame) });
        if (connections.length) this.onclose({ code: 1012 });
      });
    }
    close() {}
  }
  const heard = listen(t, new Client(SERVER, { WebSocket }), "b");
  await eventually(() => heard.ids.length === 2);
});

test("what a retry cannot mend ends the iteration", async (t) => {
  const { id } = await create(t);
  const { id: tokenId, token } = await direct.createToken(id);
  const hers = new Client(SERVER, { token });
  await direct.putBroadcaster("another");
  await assert.rejects(direct.alerts("nobody").next(), { status: 404 });
  await assert.rejects(new Client(SERVER, { token: "wrong" }).alerts(id).next(), { status: 401 });
  await assert.rejects(hers.alerts("another").next(), { status: 403 });

  const [revoked, deleted] = [listen(t, hers, id), listen(t, direct, id)];
  await Promise.all([revoked.connected(), deleted.connected()]);
  await direct.revokeToken(id, tokenId);
  assert.equal((await eventually(() => revoked.failure)).status, 401);
  await direct.deleteBroadcaster(id);
  assert.equal((await eventually(() => deleted.failure)).status, 404);
});
