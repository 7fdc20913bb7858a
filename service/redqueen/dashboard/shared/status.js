// What a state means, in words. Every panel takes them from here, so that none contradicts another.

import { forecastWords } from "./forecast.js";
import { DAY, duration, plural } from "./format.js";

/** As on the phone. */
const NOTICE_TITLES = {
  feed_stale: "Alerts are on hold",
  feed_silent: "No stories are arriving",
  webhook_failing: "Alerts are not getting through",
  publish_failed: "A draft was not published",
  queue_empty: "No draft to publish",
};

/** By status: the headline and the reason where there is no forecast. */
const WITHOUT_FORECAST = {
  paused: ["Paused", "No alert comes, and no draft goes out, until you resume."],
  feed_catching_up: ["Catching up", "RedQueen is reading what it missed. Alerts wait until then."],
  feed_stale: ["Waiting for the feed", "Alerts wait until it is back."],
  no_followers: ["No followers yet", "Alerts begin once this account has followers."],
  no_significance: ["Nobody is reading", "Your post has sunk only in feeds that do not count now."],
  on_top: ["You’re on top", "A forecast appears once stories arrive in your followers’ feeds."],
};
const DISTANT = ["Not for a long time", "At this pace, no alert is in sight."];

/** By status: what a forecast rests on. */
const WITH_FORECAST = {
  on_top: "You’re on top in every feed for now.",
  quiet_hours: "It waits for the end of your quiet hours.",
  min_gap: "It waits, so as not to come too soon after the last one.",
  max_per_day: "It waits, because you have had as many alerts as you allow in 24 hours.",
  resting: "The last alert went unanswered, so the next waits its turn.",
};
const USUAL = "This goes by your followers’ usual traffic. A busy spell brings it forward.";

export const displayName = (state) => state.settings.name?.trim() || state.id;

export const noticeTitle = ({ code }) => NOTICE_TITLES[code] ?? "Something needs attention";

export const hasNotice = (state, code) => state.notices.some((notice) => notice.code === code);

export const isWatched = (state) => state.feed?.source === "bluesky";

export const isSimulated = (state) => state.feed?.source === "simulated";

export const replayOf = (state) => state.feed?.replay ?? null;

/** A second report of a post that the service sees by itself could only count it twice. */
export const needsReports = (state) => !isWatched(state) && !replayOf(state);

/** The service answers an automatic alert itself, and so does a replay. */
export const asksForPost = (state, alert) => Boolean(alert) && !alert.automatic && !replayOf(state);

/** Past a post every half hour, nobody counts by the day. */
export const hasBriskBudget = (settings) => settings.posts_per_day > 48;

export function pace(settings) {
  const budget = settings.posts_per_day;
  if (budget === null) return "no daily budget";
  if (budget >= 1 && !hasBriskBudget(settings)) return `${plural(budget, "post")} a day`;
  return `a post about every ${duration(Math.max(DAY / budget, 1000))}`;
}

/** When the next post is due, as { headline, range, why, isForecast }. The list has no `source`. */
export function outlook(state, now, source = null) {
  const words = ([headline, why]) => ({ headline, range: "", why, isForecast: false });
  const replay = replayOf(state);
  if (replay && !state.settings.paused && replay.progress < 1) return words(["Replaying", ""]);
  if (state.drafts.publishing) return words(["Publishing", "Your draft is going out."]);
  if (state.open_alert?.draft) return words(["Now", "Your next draft is waiting to go out."]);
  if (state.open_alert) {
    return words(["Now", "It is a good moment, and the next draft that you add goes out at once."]);
  }
  if (replay?.progress === 1) return words(["The replay is over", ""]);
  if (state.status === "paused") return words(WITHOUT_FORECAST.paused);
  if (source?.status === "failing" || state.feed?.status === "stale") {
    return words(WITHOUT_FORECAST.feed_stale);
  }
  if (source ? source.status === "loading" : isWatched(state) && !state.followers) {
    const step = source?.detail ?? "";
    return words(["Loading your audience", `${step} You can leave this page meanwhile.`]);
  }
  if (hasNotice(state, "feed_silent")) {
    return words(["Waiting for stories", "Without them, RedQueen cannot tell when to post."]);
  }
  if (!state.expected_post) {
    const [headline, why] = WITHOUT_FORECAST[state.status] ?? DISTANT;
    return words([headline, state.overspent ? state.reason : why]);
  }
  return {
    ...forecastWords(state.expected_post, state.settings.timezone, now),
    why: state.overspent ? state.reason : (WITH_FORECAST[state.status] ?? USUAL),
    isForecast: true,
  };
}
