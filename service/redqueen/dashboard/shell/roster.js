// The list of accounts: one live page of it, and a search through the rest.

import { callFor, withdrawAllBut } from "./attention.js";
import { now, onTick, synchronize } from "../shared/clock.js";
import { reportSuccess } from "./connection.js";
import { createDirectory } from "./directory.js";
import { instantiate, keyedList, setText } from "../shared/dom.js";
import { initial } from "../shared/format.js";
import { createPager } from "../shared/pager.js";
import { poll } from "../shared/poll.js";
import { linkTo } from "../shared/routes.js";
import { asksForPost, displayName, outlook } from "../shared/status.js";

const PAGE_SIZE = 50;
const SEARCH_ABOVE = 8;

export function createRoster({ client, signal, onLoad, onError }) {
  const ui = instantiate("roster");
  const search = createDirectory(client);
  const showRows = keyedList(ui.list, createRow);
  let states = new Map();
  let found = null;
  let selected = null;
  let removals = 0;

  const refresh = poll(load, { every: () => 4000, whileHidden: true, signal, onError });
  const pager = createPager({
    root: ui.pager,
    back: ui.previous,
    forward: ui.next,
    onTurn: refresh,
  });

  async function load() {
    const [sentAt, removalsBefore] = [Date.now(), removals];
    const fetchPage = (cursor) => client.listBroadcasters({ limit: PAGE_SIZE, cursor });
    const page = await pager.load(fetchPage, "broadcasters");
    if (!page || signal.aborted || removals !== removalsBefore) return;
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

  function render() {
    showRows(found ?? [...states].map(([id, state]) => ({ id, name: displayName(state) })));
  }

  function createRow({ id }) {
    const row = instantiate("roster-item");
    row.link.href = linkTo(id);
    function show({ name }) {
      const [tone, text] = states.has(id) ? describe(states.get(id)) : ["calm", ""];
      row.link.ariaCurrent = id === selected ? "page" : null;
      row.link.dataset.tone = tone;
      setText(row.name, name);
      setText(row.initial, initial(name));
      setText(row.status, text);
    }
    return { root: row.root, show };
  }

  ui.search.addEventListener("input", find);
  onTick(render, signal);

  return {
    root: ui.root,
    refresh,
    remove(id) {
      removals++;
      states.delete(id);
      found &&= found.filter((match) => match.id !== id);
      render();
      onLoad([...states.keys()]);
      refresh();
    },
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
  if (asksForPost(state, state.open_alert)) return ["alert", "Post now"];
  if (state.notices.length) return ["warning", "Needs attention"];
  return ["calm", outlook(state, now()).headline];
}

function describeMatches(count) {
  if (count === PAGE_SIZE) return `The first ${count} matches.`;
  return ["No account matches.", "1 match."][count] ?? `${count} matches.`;
}
