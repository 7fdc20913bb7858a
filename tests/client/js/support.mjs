import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

import { Client } from "../../../clients/js/redqueen.js";

export const { HANDLE, SERVER, TOKEN } = process.env;
export const direct = new Client(SERVER, { token: TOKEN });

export async function eventually(check) {
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(10)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`Never true: ${check}`);
}

/** A broadcaster named after the test, with one follower who follows the author `rival`. */
export async function create(t, settings) {
  const id = `${process.pid} ${t.name} /?#%é`;
  const rival = `rival of ${id}`;
  await direct.putBroadcaster(id, { policy: "steady", q: 1e-6, ...settings });
  await direct.addFollowers(id, [{ id: "reader", follows: [rival] }]);
  const alertIds = async () => (await direct.listAlerts(id)).alerts.map((alert) => alert.id);
  async function fire() {
    const before = (await alertIds()).length;
    await direct.sendEvents({ author: rival });
    return eventually(async () => (await alertIds())[before]);
  }
  return { id, rival, fire, alertIds };
}

/** A relay to the service, and a client behind it. `onReply` decides what reaches that client. */
export async function relay(t, options) {
  const sockets = new Set();
  const link = {
    onReply: (chunk, socket) => socket.write(chunk),
    refusing: false,
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  const server = net.createServer({ noDelay: true }, (near) => {
    if (link.refusing) return near.destroy();
    const far = net.connect(new URL(SERVER).port, "127.0.0.1");
    near.pipe(far).on("data", (chunk) => link.onReply(chunk, near));
    near.on("error", () => {}).on("close", () => far.destroy());
    far.on("error", () => {}).on("close", () => near.end());
    sockets.add(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    server.close();
    link.cut();
  });
  const url = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(link, { client: new Client(url, { token: TOKEN, ...options }) });
}
