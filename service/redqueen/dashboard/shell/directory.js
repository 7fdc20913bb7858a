// Finds broadcasters by name. The service has no search, so names are read once and kept a while.

import { displayName } from "../shared/status.js";

const PAGE_SIZE = 500;
const KEEP_FOR = 120_000;

const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

export function createDirectory(client) {
  let entries = [];
  let cursor = null;
  let complete = false;
  let startedAt = -Infinity;
  let reading = null;

  async function readPage() {
    const page = await client.listBroadcasters({ limit: PAGE_SIZE, cursor });
    for (const state of page.broadcasters) {
      const name = displayName(state);
      entries.push({ id: state.id, name, text: fold(`${name}\n${state.id}`) });
    }
    cursor = page.next_cursor;
    complete = !cursor;
  }

  /** Yields the matches so far, reading no further than it takes to find `limit` of them. */
  return async function* search(query, limit) {
    if (!reading && performance.now() - startedAt > KEEP_FOR) {
      [entries, cursor, complete, startedAt] = [[], null, false, performance.now()];
    }
    const wanted = fold(query);
    for (;;) {
      const matches = entries.filter(({ text }) => text.includes(wanted)).slice(0, limit);
      const done = complete || matches.length === limit;
      yield { matches, done };
      if (done) return;
      await (reading ??= readPage().finally(() => (reading = null)));
    }
  };
}
