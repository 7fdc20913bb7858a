import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import test from "node:test";

import * as library from "../../../clients/js/redqueen.js";
import { HANDLE, SERVER, create, direct, eventually, relay } from "./support.mjs";

const { Client } = library;
const QUIET = { q: 1e30 };

function loseNextReply(link) {
  const deliver = link.onReply;
  link.onReply = () => {
    link.onReply = deliver;
    link.cut();
  };
}

test("the types declare exactly what the module has", () => {
  const types = readFileSync(new URL("../../../clients/js/redqueen.d.ts", import.meta.url), "utf8");
  const names = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]).sort();
  assert.deepEqual(names(types, /^export class (\w+)/gm), Object.keys(library).sort());
  assert.deepEqual(
    names(types.split("export class Client")[1], /^ {2}(\w+)\(/gm),
    Object.getOwnPropertyNames(Client.prototype).sort(),
  );
});

test("a broadcaster from creation to deletion", async (t) => {
  const { id, rival } = await create(t, QUIET);
  assert.equal((await direct.updateSettings(id, { name: "Ada" })).settings.name, "Ada");
  await direct.sendEvents([{ author: rival }, { followers: ["reader"], at: new Date() }]);
  assert.deepEqual((await direct.ranks(id)).ranks, { reader: 2 });
  assert.equal((await direct.spread(id)).buckets.find(({ share }) => share).to, 2);
  assert.equal((await direct.reportPost(id)).mean_rank, 0);
  assert.equal((await direct.history(id, { since: new Date(0) })).posts.length, 1);
  assert.deepEqual((await direct.listFollowers(id)).followers[0].follows, [rival]);
  await direct.removeFollower(id, "reader");
  const { broadcasters } = await direct.listBroadcasters();
  assert.equal(broadcasters.find((state) => state.id === id).followers, 0);
  await direct.deleteBroadcaster(id);
  await assert.rejects(direct.state(id), { name: "RedQueenError", status: 404 });
});

test("more events and followers than one request takes", async (t) => {
  const { id, rival } = await create(t, QUIET);
  const followers = Array.from({ length: 1001 }, (_, index) => ({ id: `f${index}` }));
  assert.equal((await direct.addFollowers(id, followers)).followers, 1002);
  const receipt = await direct.sendEvents(Array(10_001).fill({ author: rival }));
  assert.deepEqual(receipt, { accepted: 10_001, duplicates: 0, ignored: 0 });
});

test("requests are bounded in size too", async (t) => {
  const fetch = t.mock.method(globalThis, "fetch", async () => Response.json({}));
  const follows = Array(3_000).fill("a".repeat(250));
  await direct.addFollowers("b", [1, 2, 3].map((id) => ({ id, follows })));
  const sent = fetch.mock.calls.map((call) => JSON.parse(call.arguments[1].body).followers.length);
  assert.deepEqual(sent, [2, 1]);
});

test("batches shrink after a proxy's 413, and lose nothing", async (t) => {
  const received = [];
  t.mock.method(globalThis, "fetch", async (_url, { body }) => {
    if (body.length > 2_000) return new Response("<h1>Too large</h1>", { status: 413 });
    const events = JSON.parse(body);
    received.push(...events);
    return Response.json({ accepted: events.length, duplicates: 0, ignored: 0 });
  });
  const client = new Client(SERVER);
  const events = Array.from({ length: 200 }, (_, id) => ({ id, author: "a".repeat(50) }));
  assert.equal((await client.sendEvents(events.values())).accepted, 200);
  assert.deepEqual(received, events);
  await assert.rejects(client.sendEvents({ followers: Array(999).fill("f") }), { status: 413 });
});

test("a redirect, which would turn a POST into a GET, is not followed", async (t) => {
  const { id } = await create(t, QUIET);
  const link = await relay(t, { retries: 0, timeout: Infinity });
  const deliver = link.onReply;
  link.onReply = (_, socket) => {
    link.onReply = deliver;
    socket.end("HTTP/1.1 301 Moved\r\nLocation: followers\r\nConnection: close\r\n\r\n");
  };
  await assert.rejects(link.client.addFollowers(id, [{ id: "new" }]), /redirect/);
});

test("a request whose answer is lost counts once", async (t) => {
  const { id, rival } = await create(t, QUIET);
  const link = await relay(t);
  loseNextReply(link);
  assert.equal((await link.client.sendEvents({ author: rival })).duplicates, 1);
  assert.equal((await direct.state(id)).mean_rank, 1);
  loseNextReply(link);
  assert.equal((await link.client.reportPost(id)).posts_today, 1);
  loseNextReply(link);
  await link.client.deleteBroadcaster(id);
});

test("a reported post and its event count once", async (t) => {
  const { id } = await create(t, QUIET);
  await direct.reportPost(id);
  await direct.sendEvents({ id: `post of ${id}`, author: id });
  assert.equal((await direct.state(id)).posts_today, 1);
});

test("a request that is not safe to repeat is sent once", async (t) => {
  const { id } = await create(t, QUIET);
  const link = await relay(t);
  loseNextReply(link);
  await assert.rejects(link.client.createToken(id), { status: null, retryable: true });
  assert.equal((await direct.tokens(id)).length, 1);
});

test("a silent server times out", async (t) => {
  const link = await relay(t, { timeout: 0.1, retries: 0 });
  link.onReply = () => {};
  await assert.rejects(link.client.session(), /No answer from .*timed out after 0.1 s/);
});

test("webhooks", async (t) => {
  const { id } = await create(t, QUIET);
  const webhook = await direct.createWebhook(id, { url: `${SERVER}/no-such-page` });
  assert.equal((await direct.webhooks(id))[0].id, webhook.id);
  assert.equal((await direct.testWebhook(id, webhook.id)).ok, false);
  assert.equal((await direct.webhookAttempts(id, webhook.id)).length, 1);
  await direct.deleteWebhook(id, webhook.id);
  assert.deepEqual(await direct.webhooks(id), []);
});

test("a source from its look-up to its removal", async () => {
  const account = await direct.lookUpAccount(HANDLE);
  const source = await direct.addSource(`@${HANDLE}`, { settings: { posts_per_day: 4 } });
  assert.equal(source.id, account.id);
  await eventually(async () => (await direct.source(HANDLE)).status === "live");
  assert.equal((await direct.listSources()).sources[0].handle, HANDLE);
  const { followers, settings } = await direct.state(HANDLE);
  assert.deepEqual([followers, settings.posts_per_day], [3, 4]);
  assert.equal((await direct.scorecard(HANDLE, { days: 1 })).enough_history, false);
  await direct.removeSource(HANDLE);
  await assert.rejects(direct.source(account.id), { status: 404 });
});

test("a draft from the queue to the network", async (t) => {
  const { id } = await create(t, QUIET);
  const link = await relay(t);
  const data = readFileSync(new URL("../../../docs/img/dashboard.png", import.meta.url));
  loseNextReply(link);
  const first = await link.client.addDraft(id, { text: "One" });
  const second = await direct.addDraft(id, { text: "Two", images: [{ data, alt: "A page" }] });
  await direct.updateDraft(id, second.id, { position: 0, images: [{ keep: 0, alt: "New" }] });
  const { drafts } = await direct.listDrafts(id);
  const summary = drafts.map(({ text, images }) => [text, ...images.map(({ alt }) => alt)]);
  assert.deepEqual(summary, [["Two", "New"], ["One"]]);
  assert.match((await direct.draftImage(id, second.id, 0)).type, /^image\//);
  assert.equal((await direct.previewDraft(id, "x".repeat(301))).fits, false);
  await direct.removeDraft(id, second.id);

  const { REDQUEEN_APP_PASSWORD: app_password, REDQUEEN_PDS_URL: service } = process.env;
  await direct.connectPublisher(id, { identifier: HANDLE, app_password, service });
  assert.equal((await direct.publisher(id)).status, "ready");
  await direct.publishDraft(id, first.id);
  await eventually(async () => (await direct.draft(id, first.id)).status === "published");
  await direct.disconnectPublisher(id);
  await assert.rejects(direct.publisher(id), { status: 404 });
});

test("bad input names its cause and changes nothing", async (t) => {
  const { id, rival } = await create(t, QUIET);
  await assert.rejects(direct.updateSettings(id, { q: -1 }), { status: 422, message: /q/ });
  await assert.rejects(direct.updateSettings(id, { q: NaN }), /q cannot be NaN/);
  await assert.rejects(direct.sendEvents({ author: rival, at: new Date("x") }), /Invalid Date/);
  await assert.rejects(direct.removeFollower(id, ".."), TypeError);
  await assert.rejects(direct.putBroadcaster(undefined), TypeError);
  await assert.rejects(new Client(SERVER).state(id), { status: 401, retryable: false });
  assert.throws(() => new Client("localhost:8000"), /must start with http/);
  assert.throws(() => new Client(SERVER, { token: "a\nb" }), /printable ASCII/);
  const { settings, mean_rank } = await direct.state(id);
  assert.deepEqual([settings.q, mean_rank], [QUIET.q, 0]);
});
