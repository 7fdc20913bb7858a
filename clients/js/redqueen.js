// RedQueen's client for browsers and Node. The interface is documented in redqueen.d.ts.

const EVENTS_PER_REQUEST = 10_000;
const FOLLOWERS_PER_REQUEST = 1_000;
// An id takes four characters or more, so this also keeps within 500,000 named followers a request.
const CHARACTERS_PER_REQUEST = 2_000_000;
const LONGEST_TIMER = 2 ** 31 - 1; // A longer one fires at once.
const PASSING_STATUSES = new Set([408, 429, 502, 503, 504]);
const FINAL_CLOSE_CODES = new Set([4401, 4403, 4404]);

export class RedQueenError extends Error {
  name = "RedQueenError";

  constructor(message, { status = null, detail = null, retryAfter = null, cause } = {}) {
    super(message, cause ? { cause } : undefined);
    this.status = status;
    this.detail = detail;
    this.retryAfter = retryAfter;
  }

  get retryable() {
    return this.status === null || PASSING_STATUSES.has(this.status);
  }
}

export class Client {
  #base;
  #token;
  #timeout;
  #retries;
  #WebSocket;
  #mostCharacters = CHARACTERS_PER_REQUEST;

  constructor(url = "http://127.0.0.1:8000", { token, timeout = 30, retries = 5, WebSocket } = {}) {
    if (!/^https?:\/\//i.test(url)) {
      throw new TypeError(`The server's address must start with http:// or https://, not "${url}"`);
    }
    if (token && !/^[\x20-\x7e]+$/.test(token)) {
      throw new TypeError("A token can only contain printable ASCII characters");
    }
    this.#base = new URL(url);
    this.#base.pathname = this.#base.pathname.replace(/\/*$/, "/");
    this.#token = token;
    this.#timeout = timeout;
    this.#retries = retries;
    this.#WebSocket = WebSocket;
  }

  async session() {
    return this.#request("GET", "v1/session");
  }

  async listBroadcasters(query) {
    return this.#request("GET", "v1/broadcasters", { query });
  }

  async putBroadcaster(id, settings = {}) {
    return this.#request("PUT", route(id), { body: settings });
  }

  async updateSettings(id, settings) {
    return this.#request("PATCH", route(id), { body: settings });
  }

  async state(id) {
    return this.#request("GET", route(id));
  }

  async deleteBroadcaster(id) {
    await this.#request("DELETE", route(id));
  }

  async lookUpAccount(account, { network = "bluesky" } = {}) {
    return this.#request("GET", "v1/sources/lookup", { query: { network, account } });
  }

  async addSource(account, options) {
    return this.#request("POST", "v1/sources", {
      body: { network: "bluesky", ...options, account },
    });
  }

  async source(id) {
    return this.#request("GET", `v1/sources/${segment(id)}`);
  }

  async listSources(query) {
    return this.#request("GET", "v1/sources", { query });
  }

  async removeSource(id) {
    await this.#request("DELETE", `v1/sources/${segment(id)}`);
  }

  async startSimulation() {
    return this.#request("POST", "v1/simulation");
  }

  async stopSimulation() {
    await this.#request("DELETE", "v1/simulation");
  }

  async addFollowers(id, followers) {
    const states = await this.#sendInBatches(asJson(followers), FOLLOWERS_PER_REQUEST, (array) =>
      this.#request("POST", route(id, "followers"), { json: `{"followers":${array}}` }),
    );
    return states.at(-1) ?? this.state(id);
  }

  async removeFollower(id, follower) {
    await this.#request("DELETE", route(id, "followers", follower));
  }

  async listFollowers(id, query) {
    return this.#request("GET", route(id, "followers"), { query });
  }

  async ranks(id, query) {
    return this.#request("GET", route(id, "ranks"), { query });
  }

  async spread(id) {
    return this.#request("GET", route(id, "spread"));
  }

  async history(id, query) {
    return this.#request("GET", route(id, "history"), { query });
  }

  async scorecard(id, query) {
    return this.#request("GET", route(id, "scorecard"), { query });
  }

  async sendEvents(events) {
    const total = { accepted: 0, duplicates: 0, ignored: 0 };
    const all = Symbol.iterator in events ? events : [events];
    const receipts = await this.#sendInBatches(asJson(all, withId), EVENTS_PER_REQUEST, (json) =>
      this.#request("POST", "v1/events", { json }),
    );
    for (const receipt of receipts) {
      for (const key of Object.keys(total)) total[key] += receipt[key];
    }
    return total;
  }

  async reportPost(id, post = {}) {
    return this.#request("POST", route(id, "posts"), { body: withId(post) });
  }

  async skip(id, alert) {
    return this.#request("POST", route(id, "alerts", alert, "skip"));
  }

  async listAlerts(id, query) {
    return this.#request("GET", route(id, "alerts"), { query });
  }

  async createToken(id, options = {}) {
    return this.#request("POST", route(id, "tokens"), { body: options, retries: 0 });
  }

  async tokens(id) {
    return (await this.#request("GET", route(id, "tokens"))).tokens;
  }

  async revokeToken(id, token) {
    await this.#request("DELETE", route(id, "tokens", token));
  }

  async createWebhook(id, webhook) {
    return this.#request("POST", route(id, "webhooks"), { body: webhook, retries: 0 });
  }

  async webhooks(id) {
    return (await this.#request("GET", route(id, "webhooks"))).webhooks;
  }

  async deleteWebhook(id, webhook) {
    await this.#request("DELETE", route(id, "webhooks", webhook));
  }

  async testWebhook(id, webhook) {
    return this.#request("POST", route(id, "webhooks", webhook, "test"), { retries: 0 });
  }

  async webhookAttempts(id, webhook) {
    return (await this.#request("GET", route(id, "webhooks", webhook, "attempts"))).attempts;
  }

  async webhookQrCode(id, webhook, query) {
    return this.#request("GET", route(id, "webhooks", webhook, "qr"), { query, image: true });
  }

  async addDraft(id, draft) {
    const body = await withEncodedImages({ ...draft, id: draft.id ?? base64url(randomText()) });
    return this.#request("POST", route(id, "drafts"), { body });
  }

  async listDrafts(id, query) {
    return this.#request("GET", route(id, "drafts"), { query });
  }

  async draft(id, draft) {
    return this.#request("GET", route(id, "drafts", draft));
  }

  async updateDraft(id, draft, changes) {
    const body = await withEncodedImages(changes);
    // `keep` counts in the list as it stands, which a try whose answer was lost has changed.
    const retries = body.images?.some((image) => "keep" in image) ? 0 : undefined;
    return this.#request("PATCH", route(id, "drafts", draft), { body, retries });
  }

  async removeDraft(id, draft) {
    await this.#request("DELETE", route(id, "drafts", draft));
  }

  async publishDraft(id, draft) {
    return this.#request("POST", route(id, "drafts", draft, "publish"), { retries: 0 });
  }

  async draftImage(id, draft, index, query) {
    const path = route(id, "drafts", draft, "images", index);
    return this.#request("GET", path, { query, image: true });
  }

  async previewDraft(id, text, { card } = {}) {
    return this.#request("POST", route(id, "draft-preview"), { body: { text, card } });
  }

  async connectPublisher(id, login) {
    const body = { network: "bluesky", ...login };
    return this.#request("PUT", route(id, "publisher"), { body, retries: 0 });
  }

  async publisher(id) {
    return this.#request("GET", route(id, "publisher"));
  }

  async disconnectPublisher(id) {
    await this.#request("DELETE", route(id, "publisher"));
  }

  async *alerts(id, options = {}) {
    const { after, signal, heartbeat = 15, onConnect, onDisconnect, onGap, onNotice } = options;
    if (!(heartbeat >= 1 && heartbeat <= 300)) {
      throw new RangeError("heartbeat must be between 1 and 300 seconds");
    }
    let cursor = after || null; // The service reads an empty one as none.
    let openAlertId;
    let warned = false;
    const notices = new Notices(onNotice);
    for (let failures = 0; !signal?.aborted; failures++) {
      const url = this.#url(route(id, "alerts"), { after: cursor, heartbeat });
      const socket = new Inbox(this.#dialer(url), { silence: 2 * heartbeat + 1, signal });
      let greeted = false;
      for await (const frame of socket) {
        if (frame.type === "hello") {
          greeted = true;
          warned = false;
          // The open alert is taken from the hello, so that it and the cursor arrive as one:
          // a connection lost right after this frame can then lose neither.
          const open = cursor === null ? frame.state.open_alert : null;
          cursor ??= frame.cursor;
          onConnect?.(frame.state);
          notices.catchUp(frame.state);
          if (open) {
            openAlertId = open.id;
            yield open;
          }
          continue;
        }
        // A hello alone proves little: a server that greets and hangs up is still backed off from.
        failures = 0;
        if (frame.type === "gap") {
          cursor = frame.cursor ?? cursor;
          openAlertId = null; // An older service gives out ids again after a restore.
          (onGap ?? warn)(frame.detail ?? "Some alerts are no longer kept");
        } else if (frame.type === "notice") {
          notices.tell(frame);
        } else if (frame.type === "post_now") {
          cursor = frame.id;
          if (frame.id !== openAlertId) yield frame;
        }
      }
      const error = signal?.aborted || (await this.#whyClosed(id, socket, greeted, signal));
      if (signal?.aborted) return;
      // A proxy may answer anything, even 404, while the service behind it restarts.
      if (error.detail && !error.retryable && error.status < 500) throw error;
      if (onDisconnect) onDisconnect(error);
      else if (!warned) warn(`Reconnecting to the alerts. ${error.message}`);
      warned = true;
      await sleep(backOff(failures, error), signal);
    }
  }

  async #whyClosed(id, { code, reason }, greeted, signal) {
    const message = reason || `The alert socket closed with code ${code}`;
    if (FINAL_CLOSE_CODES.has(code)) {
      return new RedQueenError(message, { status: code - 4000, detail: message });
    }
    if (!greeted) {
      // Browsers hide the status of a refused handshake; a plain request shows it.
      try {
        await this.#request("GET", route(id), { retries: 0, signal });
      } catch (error) {
        return error;
      }
    }
    return new RedQueenError(message);
  }

  #dialer(url) {
    const Socket = this.#WebSocket ?? globalThis.WebSocket;
    const protocols = this.#token ? ["redqueen", `bearer.${base64url(this.#token)}`] : [];
    return Socket
      ? (listener) => dialWebSocket(Socket, url, protocols, listener)
      : (listener) => dialNode(url, this.#headers(), listener);
  }

  /** Sends items in order, as JSON arrays. A 413 halves the size of that batch and all later ones. */
  async #sendInBatches(unread, mostItems, send) {
    const answers = [];
    const waiting = []; // A stack: the next item is the last.
    for (;;) {
      const batch = nextBatch(waiting, unread, mostItems, this.#mostCharacters);
      if (!batch.length) return answers;
      const array = `[${batch}]`;
      try {
        answers.push(await send(array));
      } catch (error) {
        if (error.status !== 413 || batch.length === 1) throw error;
        this.#mostCharacters = Math.min(this.#mostCharacters, array.length / 2);
        waiting.push(...batch.reverse());
      }
    }
  }

  async #request(method, path, { query, body, json, image, signal, retries = this.#retries } = {}) {
    const url = this.#url(path, query);
    // Followed, a redirect would turn a POST into a GET that seems to succeed.
    const init = { method, headers: this.#headers(), cache: "no-store", redirect: "error" };
    init.body = json ?? toJson(body);
    if (init.body) init.headers["Content-Type"] = "application/json";
    for (let attempt = 0; ; attempt++) {
      try {
        return await fetchAnswer(url, init, { timeout: this.#timeout, signal, image });
      } catch (error) {
        // An earlier try did delete it, and only its answer was lost.
        if (method === "DELETE" && attempt > 0 && error.status === 404) return null;
        if (!error.retryable || attempt >= retries) throw error;
        await sleep(backOff(attempt, error));
      }
    }
  }

  #url(path, query = {}) {
    const url = new URL(path, this.#base);
    for (const [key, value] of Object.entries(query)) {
      if (value != null) url.searchParams.set(key, value.toISOString?.() ?? value);
    }
    return url;
  }

  #headers() {
    return this.#token ? { Authorization: `Bearer ${this.#token}` } : {};
  }
}

// Requests

function route(...ids) {
  return `v1/broadcasters/${ids.map(segment).join("/")}`;
}

function segment(id) {
  // URL parsers resolve "." and ".." however they are escaped: the request would go elsewhere.
  if (!(typeof id === "string" || Number.isSafeInteger(id)) || /^\.{0,2}$/.test(id)) {
    throw new TypeError(`${JSON.stringify(id)} cannot be used as an id in a URL`);
  }
  return encodeURIComponent(id);
}

/** The answer's JSON or, where an `image` is expected, a Blob. */
async function fetchAnswer(url, init, { timeout, signal, image }) {
  const deadline = new AbortController();
  const giveUp = () => deadline.abort(new Error(`timed out after ${timeout} s`));
  const timer = setTimeout(giveUp, Math.min(timeout * 1000, LONGEST_TIMER));
  signal?.addEventListener("abort", giveUp);
  let response, text;
  try {
    response = await fetch(url, { ...init, signal: deadline.signal });
    const isImage = response.ok && response.headers.get("Content-Type")?.startsWith("image/");
    if (image && isImage) return await response.blob();
    text = await response.text();
  } catch (cause) {
    const why = cause.cause?.message || cause.message;
    throw new RedQueenError(`No answer from ${url.origin}: ${why}`, { cause });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", giveUp);
  }
  const { ok, status } = response;
  const body = parseJson(text);
  if (ok && !image && (body !== null || status === 204)) return body;
  const expected = image ? "an image" : "JSON";
  const fallback = `${url.origin} answered ${status}${ok ? `, but not with ${expected}` : ""}`;
  const detail = typeof body?.detail === "string" ? body.detail : null;
  throw new RedQueenError(detail ?? fallback, {
    status,
    detail,
    retryAfter: Number(response.headers.get("Retry-After")) || null,
  });
}

function toJson(value) {
  return JSON.stringify(value, refuseLossyValues);
}

/** JSON would turn these into null, which the service reads as "now" or "reset to the default". */
function refuseLossyValues(key, value) {
  const invalidDate = value === null && this[key] instanceof Date;
  if (invalidDate || (typeof value === "number" && !Number.isFinite(value))) {
    throw new TypeError(`${key} cannot be ${this[key]}`);
  }
  return value;
}

function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/** An id makes a retry safe. The prefix tells the service that it is not the network's own. */
function withId(item) {
  return { ...item, id: item.id ?? `auto-${randomBase64()}` };
}

function* asJson(items, prepare = (item) => item) {
  for (const item of items) yield toJson(prepare(item)) ?? "null";
}

function nextBatch(waiting, unread, mostItems, mostCharacters) {
  const batch = [];
  for (let size = 0; batch.length < mostItems; ) {
    const item = waiting.pop() ?? unread.next().value;
    if (item === undefined) break;
    if (batch.length && size + item.length > mostCharacters) {
      waiting.push(item);
      break;
    }
    batch.push(item);
    size += item.length + 1;
  }
  return batch;
}

async function withEncodedImages(draft) {
  if (!draft.images) return draft;
  const encode = async (image) => ({ ...image, data: await toBase64(image.data) });
  return { ...draft, images: await Promise.all(draft.images.map(encode)) };
}

/** Text is taken to be base64 already. */
async function toBase64(data) {
  if (data == null || typeof data === "string") return data;
  const bytes = new Uint8Array(await new Blob([data]).arrayBuffer());
  let text = "";
  // A call takes only so many arguments.
  for (let start = 0; start < bytes.length; start += 8192) {
    text += String.fromCharCode.apply(null, bytes.subarray(start, start + 8192));
  }
  return btoa(text);
}

function randomText() {
  return String.fromCharCode(...crypto.getRandomValues(new Uint8Array(16)));
}

function randomBase64() {
  return btoa(randomText());
}

function base64url(text) {
  return btoa(text).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

function backOff(failures, { retryAfter }) {
  const jittered = Math.min(0.25 * 2 ** failures, 10) * (0.5 + Math.random() / 2);
  return Math.max(jittered, Math.min(retryAfter ?? 0, 60));
}

function sleep(seconds, signal) {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, signal?.aborted ? 0 : seconds * 1000);
    signal?.addEventListener("abort", wake);
  });
}

// Sockets

function warn(message) {
  console.warn(`RedQueen: ${message}`);
}

/** Tells a listener once of each change in the notices that stand, across connections. */
class Notices {
  #standing = new Set();
  #listener;

  constructor(listener) {
    this.#listener = listener ?? ((change) => change.state === "raised" && warn(change.detail));
  }

  tell(change) {
    const raised = change.state === "raised";
    if (raised === this.#standing.has(change.code)) return;
    if (raised) this.#standing.add(change.code);
    else this.#standing.delete(change.code);
    this.#listener(change);
  }

  /** The service does not replay the changes that came while no socket was open. */
  catchUp({ id: broadcaster, notices = [], as_of: now }) {
    const tell = (code, state, detail, at) =>
      this.tell({ type: "notice", code, state, detail, broadcaster, at });
    for (const code of this.#standing) {
      if (notices.some((notice) => notice.code === code)) continue;
      tell(code, "cleared", "This was cleared while the connection was down.", now);
    }
    for (const { code, detail, since } of notices) tell(code, "raised", detail, since);
  }
}

/** The JSON frames of one connection. When they end, `code` and `reason` say why. */
class Inbox {
  code = null;
  reason = "";
  #frames = [];
  #wake = () => {};
  #watchdog;
  #hangUp;
  #signal;

  constructor(dial, { silence, signal }) {
    const expectFrame = () => {
      clearTimeout(this.#watchdog);
      const reason = `The alert socket was silent for ${silence} s`;
      this.#watchdog = setTimeout(() => this.#close(1006, reason), silence * 1000);
    };
    this.#hangUp = dial({
      message: (text) => {
        if (this.code !== null) return;
        expectFrame();
        const frame = parseJson(text);
        if (frame) this.#frames.push(frame);
        this.#wake();
      },
      close: (code, reason) => this.#close(code, reason),
    });
    expectFrame();
    this.#signal = signal;
    signal?.addEventListener("abort", this.#discard);
  }

  async *[Symbol.asyncIterator]() {
    try {
      while (this.#frames.length || this.code === null) {
        if (this.#frames.length) yield this.#frames.shift();
        else await new Promise((resolve) => (this.#wake = resolve));
      }
    } finally {
      this.#signal?.removeEventListener("abort", this.#discard);
      this.#discard();
    }
  }

  #discard = () => {
    this.#frames = [];
    this.#close(1000, "");
  };

  #close(code, reason) {
    if (this.code !== null) return;
    this.code = code;
    this.reason = reason;
    clearTimeout(this.#watchdog);
    this.#hangUp();
    this.#wake();
  }
}

function dialWebSocket(Socket, url, protocols, listener) {
  const socket = new Socket(url.href.replace(/^http/, "ws"), protocols);
  socket.onmessage = ({ data }) => listener.message(data);
  socket.onclose = ({ code, reason }) => listener.close(code, reason);
  // Node's own WebSocket may report a failed connection with no close event after it.
  socket.onerror = () => listener.close(1006, "");
  return () => socket.close();
}

/** Node 20 has no WebSocket. Alerts flow one way, so the receiving half of RFC 6455 is enough. */
function dialNode(url, headers, listener) {
  const http = globalThis.process?.getBuiltinModule?.(`node:${url.protocol.slice(0, -1)}`);
  if (!http) {
    throw new TypeError("No WebSocket here: use Node 20.16 or later, or pass the WebSocket option");
  }
  const lost = (error) => listener.close(1006, error?.message);
  const request = http.get(url, {
    agent: false,
    headers: {
      ...headers,
      Connection: "Upgrade",
      Upgrade: "websocket",
      "Sec-WebSocket-Version": "13",
      "Sec-WebSocket-Key": randomBase64(),
    },
  });
  let hangUp = () => request.destroy();
  request.on("error", lost);
  request.on("response", ({ statusCode }) => {
    listener.close(1006, `The alert socket was refused with status ${statusCode}`);
  });
  request.on("upgrade", (_response, socket, head) => {
    hangUp = () => socket.end(controlFrame(CLOSE, Buffer.from([3, 232])), () => socket.destroy());
    const read = frameReader(listener, (payload) => socket.write(controlFrame(PONG, payload)));
    socket.on("data", read).on("error", lost).on("end", lost);
    read(head);
  });
  return () => hangUp();
}

const [CLOSE, PING, PONG] = [0x8, 0x9, 0xa];

function frameReader(listener, onPing) {
  let unread = Buffer.alloc(0);
  let fragments = [];
  return (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= 2) {
      let length = unread[1] & 0x7f;
      const start = { 126: 4, 127: 10 }[length] ?? 2;
      if (unread.length < start) return;
      if (start === 4) length = unread.readUInt16BE(2);
      if (start === 10) length = Number(unread.readBigUInt64BE(2));
      if (unread.length < start + length) return;

      const [isLast, opcode] = [unread[0] & 0x80, unread[0] & 0x0f];
      const payload = unread.subarray(start, start + length);
      unread = unread.subarray(start + length);
      if (opcode === CLOSE) {
        listener.close(length >= 2 ? payload.readUInt16BE() : 1005, payload.toString("utf8", 2));
      } else if (opcode === PING) {
        onPing(payload);
      } else if (opcode !== PONG) {
        fragments.push(payload);
        if (isLast) listener.message(Buffer.concat(fragments.splice(0)).toString());
      }
    }
  };
}

function controlFrame(opcode, payload) {
  const mask = crypto.getRandomValues(new Uint8Array(4));
  const masked = payload.map((byte, index) => byte ^ mask[index % 4]);
  return Buffer.from([0x80 | opcode, 0x80 | payload.length, ...mask, ...masked]);
}
