const LABELS = {
  on_top: "You’re on top",
  no_followers: "No followers yet",
  no_significance: "Nobody is reading",
  quiet_hours: "Quiet hours",
  min_gap: "Keeping the gap",
  max_per_day: "Daily limit reached",
  resting: "Resting",
  paused: "Paused",
  alert_open: "Post now",
  feed_catching_up: "Feed is catching up",
  feed_stale: "Feed is stale",
  distant: "Not for a long time",
};

export const statusLabel = (state) => LABELS[state.status] ?? "Nothing scheduled";

export const isFeedBehind = (state) => Boolean(state.feed) && state.feed.status !== "live";

export const displayName = (state) => state.settings.name?.trim() || state.id;

/** Whole seconds in milliseconds, rounded up so that zero is the moment itself. Null if none. */
export function timeToNextPost(state, now) {
  if (!state.next_post_at || isFeedBehind(state)) return null;
  return Math.max(0, Math.ceil((Date.parse(state.next_post_at) - now) / 1000) * 1000);
}
