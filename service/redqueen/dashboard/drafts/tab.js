// The drafts: a new one, the queue, those that failed and those that are out.

import { instantiate, keyedList, setText, toast } from "../shared/dom.js";
import { explain } from "../shared/errors.js";
import { SECOND } from "../shared/format.js";
import { createComposer } from "./editor.js";
import { createPublisherCard } from "./publisher.js";
import { createDraftRow } from "./row.js";

const PUBLISHED_AT_A_TIME = 5;

export function createDraftsTab(account) {
  const { client, id } = account;
  const ui = instantiate("drafts");
  let drafts = null;
  let publishedShown = PUBLISHED_AT_A_TIME;
  let queueLength = 0;
  let isDragging = false;
  /** Moves show at once and are sent in turn. A list that was read meanwhile would undo them. */
  let moves = Promise.resolve();
  let movesMade = 0;

  const withStatus = (wanted) => drafts.filter(({ status }) => status === wanted);
  const reload = account.watchInTab("drafts", load, () => 30 * SECOND);
  const queue = {
    length: () => queueLength,
    hold: () => (isDragging = true),
    focus: () => ui.queueCard.focus({ preventScroll: true }),
    move,
    refresh() {
      reload();
      account.refresh();
    },
  };
  const [showFailed, showGoing, showQueued, showPublished] = [
    ui.failed,
    ui.going,
    ui.queue,
    ui.published,
  ].map((list) => keyedList(list, (draft) => createDraftRow(account, queue, draft)));
  const composer = createComposer(account, queue.refresh);
  const renderPublisher = createPublisherCard(ui, account);

  async function load() {
    const movesBefore = movesMade;
    await moves;
    const all = [];
    let cursor = null;
    do {
      const page = await client.listDrafts(id, { cursor });
      all.push(...page.drafts);
      cursor = page.next_cursor;
    } while (cursor);
    if (movesMade !== movesBefore) return;
    drafts = all;
    renderLists();
  }

  function move(draftId, position) {
    isDragging = false;
    const queued = withStatus("queued");
    const from = queued.findIndex((draft) => draft.id === draftId);
    if (from < 0 || from === position) return renderLists();
    queued.splice(position, 0, ...queued.splice(from, 1));
    drafts = [...queued, ...drafts.filter(({ status }) => status !== "queued")];
    movesMade++;
    moves = moves
      .then(() => client.updateDraft(id, draftId, { position }))
      .catch((error) => toast(explain(error)));
    renderLists();
    setText(ui.moved, `Moved to place ${position + 1} of ${queued.length}.`);
    reload();
  }

  function renderLists() {
    if (!drafts || isDragging) return;
    const [failed, going, queued] = ["failed", "publishing", "queued"].map(withStatus);
    const published = withStatus("published").sort((a, b) =>
      b.published_at.localeCompare(a.published_at),
    );
    queueLength = queued.length;
    showFailed(failed);
    showGoing(going);
    showQueued(queued);
    showPublished(published.slice(0, publishedShown));
    ui.failures.hidden = !failed.length;
    ui.past.hidden = !published.length;
    ui.more.parentNode.hidden = published.length <= publishedShown;
    setText(ui.queueNote, describeQueue(queued.length + going.length, account.state));
  }

  ui.writing.append(composer.root);
  ui.more.addEventListener("click", () => {
    publishedShown += 4 * PUBLISHED_AT_A_TIME;
    renderLists();
    if (ui.more.parentNode.hidden) ui.past.focus({ preventScroll: true });
  });
  return {
    root: ui.root,
    render() {
      renderPublisher();
      composer.render();
      renderLists();
    },
  };
}

function describeQueue(count, { settings }) {
  if (!count) return "Nothing is waiting. Write a few posts, and each gets a good moment in turn.";
  if (settings.paused) return "Nothing goes out while alerts are paused.";
  return "From the top, one at each good moment. The times are rough, and follow the feed.";
}
