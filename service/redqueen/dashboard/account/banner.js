// "Post now", above whichever tab is open.

import { now } from "../shared/clock.js";
import { copyOnPress, onPress, setText, showText, toast } from "../shared/dom.js";
import { DAY, MINUTE, calendar, plural } from "../shared/format.js";
import { asksForPost, isWatched, needsReports } from "../shared/status.js";
import { callFor } from "../shell/attention.js";

const BLUESKY_COMPOSER = "https://bsky.app/intent/compose";
const DEADLINE = "Your draft has reached the time by which you wanted it out.";

export function createBanner(ui, account) {
  /** With `assume_posted` no alert stays open, yet a person still has to see it. */
  let assumed = null;

  function render() {
    const { state } = account;
    if (assumed && isOver(assumed, state)) assumed = null;
    const alert = state.open_alert ?? assumed;
    const asks = asksForPost(state, alert);
    ui.banner.hidden = !asks;
    if (asks) renderAlert(ui, state, alert);
    callFor(state, alert);
  }

  onPress(ui.bannerPosted, account.reportPost);
  onPress(ui.skip, async () => {
    await account.client.skip(account.id, account.state.open_alert.id).finally(account.refresh);
    toast("Alert skipped.");
  });
  onPress(ui.dismiss, () => {
    assumed = null;
    account.render();
  });
  copyOnPress(ui.copyDraft, ui.bannerDraft);

  return {
    render,
    showAssumed(alert) {
      assumed = alert;
      account.render();
    },
  };
}

/** Once a later post is reported, the banner would ask for a second one. */
function isOver(assumed, { last_post_at }) {
  return now() > Date.parse(assumed.expires_at) || last_post_at > assumed.fired_at;
}

function renderAlert(ui, state, alert) {
  const isOpen = alert === state.open_alert;
  const text = alert.draft?.text ?? "";
  ui.banner.classList.toggle("assumed", !isOpen);
  ui.skip.hidden = !isOpen;
  ui.dismiss.hidden = isOpen;
  ui.bannerPosted.hidden = !isOpen || !needsReports(state);
  ui.compose.hidden = !isWatched(state);
  ui.compose.href = `${BLUESKY_COMPOSER}?${new URLSearchParams({ text })}`;
  ui.copyDraft.hidden = !text || isWatched(state);
  showText(ui.bannerDraft, text);
  // An alert's own reason ages while it is open: the post sinks on.
  const depth = plural(isOpen ? state.mean_rank : alert.mean_rank, "place");
  const sunk = `Your last post ${isOpen ? "has" : "had"} sunk ${depth} on average.`;
  setText(ui.bannerReason, alert.deadline ? DEADLINE : sunk);
  setText(ui.bannerNote, isOpen ? describeOpen(state, alert) : "Already counted as a post.");
}

function describeOpen(state, alert) {
  const { moment } = calendar(state.settings.timezone);
  const [firedAt, expiresAt] = [alert.fired_at, alert.expires_at].map(Date.parse);
  const lifetime = expiresAt - firedAt;
  const until = lifetime > MINUTE && lifetime < DAY ? `, until ${moment(expiresAt, now())}` : "";
  const seen = isWatched(state) ? " RedQueen will see your post by itself." : "";
  return `Since ${moment(firedAt, now())}${until}.${seen}`;
}
