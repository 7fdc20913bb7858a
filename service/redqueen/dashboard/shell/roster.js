// The list of broadcasters: one live page of it, and a search through the rest.

import { callFor, withdrawAllBut } from "./attention.js";
import { now, onTick, synchronize } from "../shared/clock.js";
import { reportSuccess } from "./connection.js";
import { createDirectory } from "./directory.js";
import { instantiate, setText } from "../shared/dom.js";
import { roughly } from "../shared/format.js";
import { createPager } from "../shared/pager.js";
import { poll } from "../shared/poll.js";
import { linkTo } from "../shared/routes.js";
import { displayName, isFeedBehind, statusLabel, timeToNextPost } from "../shared/status.js";

const PAGE_SIZE = 50;
const SEARCH_ABOVE = 8;

export function createRoster({ client, signal, onLoad, onError }) {
  const ui = instantiate("roster");
  const search = createDirectory(client);
  const rows = new Map();
  let states = new Map();
  let found = null;
  let selected = null;

  const refresh = poll(load, { every: () => 4000, whileHidden: true, signal, onError });
  const pager = createPager({
    root: ui.pager,
    back: ui.previous,
    forward: ui.next,
    onTurn: refresh,
  });

  async function load() {
    const sentAt = Date.now();
    const fetchPage = (cursor) => client.listBroadcasters({ limit: PAGE_SIZE, cursor });
    const page = await pager.load(fetchPage, "broadcasters");
    if (!page || signal.aborted) return;
    reportSuccess("roster");
    if (page.length) synchronize(page[0].as_of, sentAt);
    // The selected broadcaster's own view knows better: it has the socket.
    const current = states.get(selected);
    states = new Map(page.map((state) => [state.id, state.id === current?.id ? current : state]));
    withdrawAllBut([...states.keys(), selected]);
    for (const state of page) if (state.id !== selected) callFor(state, state.open_alert);
    ui.search.hidden = !found && page.length <= SEARCH_ABOVE && ui.pager.hidden;
    if (ui.page.textContent !== `Page ${pager.pageNumber()}`) ui.list.scrollTop = 0;
    setText(ui.page, `Page ${pager.pageNumber()}`);
    render();
    onLoad([...states.keys()]);
  }

  async function find() {
    const query = ui.search.value.trim();
    ui.root.classList.toggle("searching", query !== "");
    if (!query) return showFound(null, "");
    try {
      for await (const { matches, done } of search(query, PAGE_SIZE)) {
        if (signal.aborted || query !== ui.search.value.trim()) return;
        showFound(matches, done ? describeMatches(matches.length) : "Searching…");
      }
    } catch (error) {
      setText(ui.note, `The search failed. ${error.message}`);
    }
  }

  function showFound(matches, note) {
    found = matches;
    setText(ui.note, note);
    render();
  }

  /** Rows are kept and moved, not rebuilt, so that a refresh never takes the focus away. */
  function render() {
    const shown = found ?? [...states].map(([id, state]) => ({ id, name: displayName(state) }));
    const ids = new Set(shown.map(({ id }) => id));
    for (const [id, row] of rows) {
      if (ids.has(id)) continue;
      row.root.remove();
      rows.delete(id);
    }
    shown.forEach(({ id, name }, index) => {
      if (!rows.has(id)) rows.set(id, instantiate("roster-item"));
      const row = rows.get(id);
      const occupant = ui.list.children[index] ?? null;
      if (occupant !== row.root) ui.list.insertBefore(row.root, occupant);
      row.link.href = linkTo(id);
      row.link.ariaCurrent = id === selected ? "page" : null;
      setText(row.name, name);
      setText(row.initial, /[\p{L}\p{N}]/u.exec(name)?.[0].toUpperCase() ?? "•");
    });
    renderStatuses();
  }

  function renderStatuses() {
    for (const [id, row] of rows) {
      const [tone, text] = states.has(id) ? describe(states.get(id)) : ["calm", id];
      row.link.dataset.tone = tone;
      setText(row.status, text);
    }
  }

  ui.search.addEventListener("input", find);
  onTick(renderStatuses, signal);

  return {
    root: ui.root,
    select(id) {
      selected = id;
      render();
    },
    update(state) {
      if (states.has(state.id)) states.set(state.id, state);
      render();
    },
  };
}

function describe(state) {
  if (state.open_alert) return ["alert", "Post now"];
  const wait = timeToNextPost(state, now());
  if (wait === null) return [isFeedBehind(state) ? "warning" : "calm", statusLabel(state)];
  return ["calm", wait ? `Next in ${roughly(wait)}` : "Due now"];
}

function describeMatches(count) {
  if (count === PAGE_SIZE) return `The first ${count} matches.`;
  return ["No broadcaster matches.", "1 match."][count] ?? `${count} matches.`;
}
