// The row of figures, and the notice about the feed that they come from.

import { html, setChildren, setText, showText, svg } from "../shared/dom.js";
import { HOUR, SECOND, calendar, number, roughly } from "../shared/format.js";

const MOST_SEGMENTS = 16;
/** Without a connector's lease, silence is the only sign that a feed has stopped. */
const SUSPICIOUS_SILENCE = 3 * HOUR;
const FEED_STATES = { live: "live", catching_up: "catching up", stale: "stale" };

export function renderFigures(ui, state, now) {
  const { moment } = calendar(state.settings.timezone);
  const at = (time) => (time ? moment(Date.parse(time), now) : "none yet");
  const { feed } = state;
  setText(ui.rank, number(state.mean_rank));
  renderBudget(ui, state.posts_today, state.settings.posts_per_day);
  renderAge(ui.lastPost, state.last_post_at, now);
  setText(ui.lastPostAt, at(state.last_post_at));
  renderAge(ui.lastStory, state.last_story_at, now);
  setText(ui.feed, feed ? `${feed.source}, ${FEED_STATES[feed.status]}` : at(state.last_story_at));
  showText(ui.feedNotice, feedWarning(state, now, at));
}

function renderAge(node, time, now) {
  if (!time) return setText(node, "–");
  const age = now - Date.parse(time);
  // States come every two seconds, so a finer age would only flicker on a busy feed.
  if (age < 5 * SECOND) return setText(node, "Just now");
  setChildren(node, [html("span", {}, roughly(age)), html("small", {}, " ago")]);
}

function renderBudget(ui, posts, budget) {
  setText(ui.today, number(posts));
  setText(ui.budget, budget === null ? "" : ` of ${number(budget)}`);
  if (budget === null) return setText(ui.meter, "no budget: q is fixed");
  const slots = Math.max(Math.ceil(budget), posts);
  const bars = slots <= MOST_SEGMENTS ? segments(slots, posts, budget) : bar(posts, budget);
  setChildren(ui.meter, [svg("svg", { class: "meter", "aria-hidden": true }, ...bars)]);
}

function segments(slots, posts, budget) {
  const gap = 2.5;
  const pitch = (100 + gap) / slots;
  return Array.from({ length: slots }, (_, slot) => {
    const kind = slot >= posts ? "track" : slot < budget ? "spent" : "over";
    return block(kind, slot * pitch, pitch - gap);
  });
}

function bar(posts, budget) {
  const kind = posts > Math.ceil(budget) ? "over" : "spent";
  return [block("track", 0, 100), block(kind, 0, Math.min(100, (100 * posts) / budget))];
}

function block(kind, x, width) {
  return svg("rect", { class: kind, x: `${x}%`, width: `${width}%`, height: "100%", rx: 3 });
}

function feedWarning({ feed, last_story_at, followers }, now, at) {
  if (feed?.status === "stale") {
    return `The ${feed.source} feed was last heard at ${at(feed.heard_at)}, so ranks may be too low. Check that its connector is running.`;
  }
  if (feed?.status === "catching_up") {
    return `The ${feed.source} feed is catching up, so ranks are not current yet.`;
  }
  if (feed) return "";
  if (!followers) return "Add followers with POST /v1/broadcasters/{id}/followers.";
  if (!last_story_at) return "No story has arrived yet. Send the feed to POST /v1/events.";
  const silence = now - Date.parse(last_story_at);
  if (silence < SUSPICIOUS_SILENCE) return "";
  return `No story has arrived for ${roughly(silence)}. Is the feed still being sent?`;
}
