// One draft in a list, whatever its status.

import { now } from "../shared/clock.js";
import { confirm } from "../shared/dialogs.js";
import {
  html,
  instantiate,
  isEnabled,
  onPress,
  setEnabled,
  setText,
  showBlob,
  showText,
  toast,
} from "../shared/dom.js";
import { roughTime } from "../shared/forecast.js";
import { calendar } from "../shared/format.js";
import { outlook } from "../shared/status.js";
import { makeDraggable } from "./drag.js";
import { editDraft } from "./editor.js";

/** `queue` moves drafts, and is told of any other change. */
export function createDraftRow(account, queue, draft) {
  const { client, id } = account;
  const ui = instantiate("draft");
  let place;
  let shownImages = "[]";

  function show(current, index) {
    [draft, place] = [current, index];
    const { state } = account;
    const isQueued = draft.status === "queued";
    const isWaiting = isQueued || draft.status === "failed";
    ui.root.dataset.status = draft.status;
    setText(ui.when, describeTime(draft, place, state));
    setText(ui.limits, isWaiting ? describeLimits(draft, state) : "");
    setText(ui.text, draft.text);
    showText(ui.detail, draft.detail ?? "");
    setText(ui.publish, isQueued ? "Publish now" : "Try again");
    ui.grip.hidden = ui.up.hidden = ui.down.hidden = !isQueued || queue.length() < 2;
    setEnabled(ui.up, place > 0);
    setEnabled(ui.down, place < queue.length() - 1);
    ui.edit.hidden = ui.remove.hidden = !isWaiting;
    ui.publish.hidden = !isWaiting || !state.drafts.publisher;
    ui.open.hidden = !draft.url?.startsWith("https://");
    if (!ui.open.hidden) ui.open.href = draft.url;
    if (JSON.stringify(draft.images) !== shownImages) showThumbnails();
  }

  /** They are fetched as they come into view: a queue can hold thousands. */
  function showThumbnails() {
    shownImages = JSON.stringify(draft.images);
    const images = draft.images.map(({ alt }) =>
      html("img", { alt: alt || "No alt text", title: alt }),
    );
    ui.thumbnails.replaceChildren(...images);
    const observer = new IntersectionObserver((entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      images.forEach(async (image, index) => {
        const fetching = client.draftImage(id, draft.id, index, { thumbnail: true });
        // Its alt text stands in for a picture that does not come.
        await fetching.then(
          (blob) => showBlob(image, blob),
          () => {},
        );
      });
    });
    observer.observe(ui.root);
  }

  ui.up.addEventListener("click", () => isEnabled(ui.up) && queue.move(draft.id, place - 1));
  ui.down.addEventListener("click", () => isEnabled(ui.down) && queue.move(draft.id, place + 1));
  makeDraggable(ui.root, ui.grip, {
    onLift: queue.hold,
    onDrop: (index) => queue.move(draft.id, index),
  });
  onPress(ui.edit, () => editDraft(account, draft).finally(queue.refresh));
  onPress(ui.publish, async () => {
    const isSure = await confirm({
      question: draft.status === "failed" ? "Try to publish this again?" : "Publish this now?",
      consequence: `It goes out at once as @${account.state.drafts.publisher}.`,
      quote: draft.text,
      yes: "Publish",
    });
    if (!isSure) return;
    await client.publishDraft(id, draft.id).finally(queue.refresh);
    queue.focus();
  });
  onPress(ui.remove, async () => {
    const isSure = await confirm({
      question: "Remove this draft?",
      consequence: "Its text and images are deleted.",
      quote: draft.text,
      yes: "Remove",
    });
    if (!isSure) return;
    await client.removeDraft(id, draft.id).finally(queue.refresh);
    queue.focus();
    toast("Draft removed.");
  });
  return { root: ui.root, show };
}

function describeTime(draft, place, state) {
  const { timezone } = state.settings;
  if (draft.status === "publishing") return "Going out now";
  if (draft.status === "failed") return "";
  if (draft.status === "published")
    return calendar(timezone).moment(Date.parse(draft.published_at), now());
  if (state.open_alert?.draft?.id === draft.id) return "Now";
  const { headline, isForecast } = outlook(state, now());
  // The next draft goes at the next alert, so it takes the overview's very words.
  if (place === 0 && isForecast && !draft.not_before && !draft.publish_by) return headline;
  if (draft.expected_at) return roughTime(Date.parse(draft.expected_at), timezone, now());
  return place === 0 ? "First in line" : "After that";
}

function describeLimits({ not_before, publish_by }, state) {
  const moment = (time) => calendar(state.settings.timezone).moment(Date.parse(time), now());
  const from = not_before ? `· not before ${moment(not_before)} ` : "";
  return from + (publish_by ? `· at the latest ${moment(publish_by)}` : "");
}
