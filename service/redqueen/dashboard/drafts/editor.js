// Writing a draft: a new one in the page, or a queued one in a dialog.

import { openDialog } from "../shared/dialogs.js";
import { instantiate, onSubmit, setEnabled, setText, toast } from "../shared/dom.js";
import { calendar, number, plural } from "../shared/format.js";
import { erase, recall, remember } from "../shared/storage.js";
import { createAttachments } from "./attachments.js";
import { createPreview } from "./preview.js";

/** Bluesky's limits. */
const MOST_GRAPHEMES = 300;
const MOST_BYTES = 3000;
const ALREADY_OUT =
  "Your earlier version did arrive, and has gone out. Press again to queue this one as well.";
const graphemes = new Intl.Segmenter();

export function createComposer(account, onAdded) {
  const { patientClient, id } = account;
  const { ui, attachments, read, render } = createEditor(account);
  const unsent = `unsent ${id}`;
  /** Kept across failed tries, so that pressing again after a lost answer queues one draft. */
  let attempt = null;

  async function send() {
    const content = read();
    const written = JSON.stringify([content, attachments.list()]);
    attempt ??= { id: crypto.getRandomValues(new Uint32Array(4)).join("-"), written };
    const draft = await patientClient.addDraft(id, { ...content, id: attempt.id });
    if (attempt.written === written) return;
    // If the earlier try did arrive, the service holds what was written then.
    if (draft.status === "publishing" || draft.status === "published") {
      if (draft.text === content.text) return;
      attempt = null;
      throw new Error(ALREADY_OUT);
    }
    await patientClient.updateDraft(id, draft.id, content);
  }

  onSubmit(ui.root, async () => {
    // Images can take a while, and what was typed meanwhile would be cleared with the rest.
    ui.text.readOnly = true;
    await send().finally(() => (ui.text.readOnly = false));
    attempt = null;
    erase(unsent);
    ui.root.reset();
    ui.timing.open = false;
    attachments.clear();
    ui.text.focus();
    toast("Added to the queue.");
    onAdded();
  });
  ui.text.value = recall(unsent) ?? "";
  ui.text.addEventListener("input", () => remember(unsent, ui.text.value, { lasting: false }));
  return { root: ui.root, render };
}

/** Resolves when the dialog closes. */
export async function editDraft(account, draft) {
  const { patientClient, id } = account;
  const dialog = instantiate("editing").root;
  const { ui, attachments, read } = createEditor(account);
  const { toField } = calendar(account.state.settings.timezone);
  ui.text.value = draft.text;
  if (draft.not_before) ui.notBefore.value = toField(Date.parse(draft.not_before));
  if (draft.publish_by) ui.publishBy.value = toField(Date.parse(draft.publish_by));
  ui.timing.open = Boolean(draft.not_before || draft.publish_by);
  attachments.keep(draft.images, (index) =>
    patientClient.draftImage(id, draft.id, index, { thumbnail: true }),
  );
  const before = read();

  onSubmit(ui.root, async () => {
    const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name]);
    const changes = Object.fromEntries(Object.entries(read()).filter(differs));
    await patientClient.updateDraft(id, draft.id, changes);
    dialog.close();
    toast("Draft saved.");
  });
  setText(ui.save, draft.status === "failed" ? "Save and queue again" : "Save");
  ui.cancel.hidden = false;
  ui.cancel.addEventListener("click", () => dialog.close());
  dialog.append(ui.root);
  await openDialog(dialog);
  attachments.clear();
}

function createEditor(account) {
  const ui = instantiate("editor");
  const attachments = createAttachments(ui, { onChange: render });
  const showPreview = createPreview(ui, account);

  function render() {
    const { drafts, settings } = account.state;
    const text = ui.text.value.trim();
    const length = [...graphemes.segment(text)].length;
    const excess = describeExcess(text, length);
    // Without a publisher, the draft may be meant for a network that takes more.
    const isRefused = Boolean(excess && drafts.publisher);
    setText(ui.count, `${number(length)} / ${MOST_GRAPHEMES}`);
    ui.count.dataset.tone = excess ? "bad" : "";
    setText(ui.tooLong, excess);
    setEnabled(ui.save, !isRefused && Boolean(text || attachments.list().length));
    setText(
      ui.timingNote,
      `Times are in ${settings.timezone.replaceAll("_", " ")}. “At the latest” overrides the budget and quiet hours.`,
    );
    showPreview(text, attachments.list());
  }

  function read() {
    const { fromField } = calendar(account.state.settings.timezone);
    const time = ({ value }) => (value ? new Date(fromField(value)) : null);
    return {
      text: ui.text.value.trim(),
      images: attachments
        .list()
        .map(({ data, keep, alt }) => (data ? { data, alt } : { keep, alt })),
      not_before: time(ui.notBefore),
      publish_by: time(ui.publishBy),
    };
  }

  ui.root.addEventListener("input", render);
  ui.timing.addEventListener("invalid", () => (ui.timing.open = true), { capture: true });
  ui.text.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) ui.root.requestSubmit();
  });
  return { ui, attachments, read, render };
}

function describeExcess(text, length) {
  if (length > MOST_GRAPHEMES) {
    return `${plural(length - MOST_GRAPHEMES, "character")} too long for Bluesky.`;
  }
  const isHeavy = new TextEncoder().encode(text).length > MOST_BYTES;
  return isHeavy ? "Too long for Bluesky: emoji and some scripts take extra room." : "";
}
