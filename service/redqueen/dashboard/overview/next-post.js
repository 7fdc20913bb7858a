// The countdown, and the "Post now" banner that takes its place.

import { callFor } from "../shell/attention.js";
import { now } from "../shared/clock.js";
import { html, onPress, setChildren, setText, toast } from "../shared/dom.js";
import { calendar, duration, durationParts, number, plural } from "../shared/format.js";
import { statusLabel, timeToNextPost } from "../shared/status.js";

export function createNextPost(ui, { reportPost, skip }) {
  let state;
  /** With `assume_posted` no alert stays open, yet a person still has to see it. */
  let assumed = null;
  /** Kept across failed tries, so that pressing again after a lost answer counts one post. */
  let postId = null;

  function render() {
    if (assumed && isOver(assumed, state)) assumed = null;
    const open = state.open_alert;
    const alert = open ?? assumed;
    const focused = document.activeElement;
    ui.banner.hidden = !alert;
    ui.banner.classList.toggle("assumed", !open);
    ui.next.hidden = ui.dismiss.hidden = Boolean(open);
    ui.bannerPosted.hidden = ui.skip.hidden = !open;
    if (alert) renderBanner(ui, state, alert);
    if (!open) renderCountdown(ui, state);
    // Focus goes to the card and not to a button, where a stray key would report a post.
    if (!alert && ui.banner.contains(focused)) ui.next.focus({ preventScroll: true });
    if (open && ui.next.contains(focused)) ui.banner.focus({ preventScroll: true });
    callFor(state, alert);
  }

  async function posted() {
    postId ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
    await reportPost({ id: postId });
    postId = null;
    toast("Post recorded. You’re back on top.");
  }

  onPress(ui.posted, posted);
  onPress(ui.bannerPosted, posted);
  onPress(ui.skip, async () => {
    await skip(state.open_alert);
    toast("Alert skipped.");
  });
  onPress(ui.dismiss, () => {
    assumed = null;
    render();
  });

  return {
    tick: render,
    show(next) {
      if (next.last_post_at !== state?.last_post_at) postId = null;
      state = next;
      render();
    },
    showAssumed(alert) {
      assumed = alert;
      render();
    },
  };
}

/** Once a later post is reported, the banner would ask for a second one. */
function isOver(assumed, { last_post_at }) {
  return now() > Date.parse(assumed.expires_at) || last_post_at > assumed.fired_at;
}

function renderBanner(ui, state, alert) {
  const firedAt = calendar(state.settings.timezone).moment(Date.parse(alert.fired_at), now());
  const left = Date.parse(alert.expires_at) - now();
  const isOpen = alert === state.open_alert;
  const expiry = left > 0 ? `Expires in ${duration(left)}` : "Expired";
  const fate = isOpen ? expiry : "Already counted as a post";
  // An alert's own reason ages while it is open: the post sinks on.
  const depth = plural(isOpen ? state.mean_rank : alert.mean_rank, "place");
  setText(ui.bannerReason, `Your last post ${isOpen ? "has" : "had"} sunk ${depth} on average.`);
  setText(ui.bannerNote, `${firedAt} · ${fate}`);
}

function renderCountdown(ui, state) {
  const wait = timeToNextPost(state, now());
  ui.countdown.classList.toggle("words", !wait);
  if (wait === null) {
    setText(ui.countdown, statusLabel(state));
    setText(ui.why, state.reason);
    return;
  }
  if (wait === 0) setText(ui.countdown, "Due now");
  else setChildren(ui.countdown, durationParts(wait).flatMap(countdownPart));
  const at = calendar(state.settings.timezone).moment(Date.parse(state.next_post_at), now());
  const why = state.status === "scheduled" ? "New stories can bring it forward." : state.reason;
  setText(ui.why, `${at} · ${why}`);
}

function countdownPart([count, unit], index) {
  const digits = index ? String(count).padStart(2, "0") : number(count);
  return [html("span", {}, digits), html("small", {}, ` ${unit} `)];
}
