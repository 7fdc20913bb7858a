// The forecast, the figures, the scorecard, the charts and the past alerts.

import { rankRows } from "../shared/bars.js";
import { now } from "../shared/clock.js";
import { instantiate, onPress, setChildren, setText, showText } from "../shared/dom.js";
import { MINUTE, SECOND } from "../shared/format.js";
import { linkTo } from "../shared/routes.js";
import {
  asksForPost,
  hasBriskBudget,
  hasNotice,
  isSimulated,
  needsReports,
  outlook,
  replayOf,
} from "../shared/status.js";
import { recall, remember } from "../shared/storage.js";
import { createAlertLog } from "./alert-log.js";
import { renderFigures } from "./figures.js";
import { createRankChart } from "./rank-chart.js";
import { renderSpread } from "./spread.js";

/** The service's own sentence has counts, which would lag behind the figures above it. */
const TOO_LITTLE_HISTORY =
  "There is too little history so far. After some more posts, you will see here how your timing " +
  "compares with even spacing, and with the best possible.";

export function createOverviewTab(account) {
  const { client, id, signal, watchInTab: watch } = account;
  const ui = instantiate("overview");
  const timeZone = () => account.state.settings.timezone;
  const chart = createRankChart(ui, { timeZone, signal, onRangeChange: () => refreshHistory() });
  const log = createAlertLog(ui, { timeZone, onTurn: () => refreshAlerts() });
  let shownRank = account.state.mean_rank;

  const loadHistory = () => chart.load((since) => client.history(id, { since }));
  const loadSpread = async () => renderSpread(ui, await client.spread(id));
  const loadAlerts = () => log.load((query) => client.listAlerts(id, query));
  const refreshHistory = watch("history", loadHistory, chart.shelfLife);
  const refreshSpread = watch("spread", loadSpread, () => 15 * SECOND);
  const refreshAlerts = watch("alerts", loadAlerts, () => 15 * SECOND);
  watch("scorecard", loadScorecard, () =>
    hasBriskBudget(account.state.settings) ? 10 * SECOND : MINUTE,
  );
  watch("invitation", inviteToPhone, () => MINUTE);

  async function loadScorecard() {
    // A replay has its own, in recorded time.
    if (!replayOf(account.state)) renderScorecard(ui, await client.scorecard(id));
  }

  async function inviteToPhone() {
    const isReal = !isSimulated(account.state) && !replayOf(account.state);
    const mayInvite = isReal && account.mayOpen("channels") && !recall(`no phone ${id}`);
    ui.invitation.hidden = !mayInvite || (await client.webhooks(id)).length > 0;
  }

  function tick() {
    renderNextPost(ui, account);
    renderFigures(ui, account.state, now());
  }

  function render() {
    const { state } = account;
    ui.figures.hidden = !state.followers;
    ui.panels.hidden = !state.followers || !(state.last_story_at || state.last_post_at);
    // A replay's days pass in seconds, so these would be wrong before they could be read.
    const fleeting = [ui.figures, ui.scorecard, ui.invitation, ui.pair];
    ui.pair.hidden = false;
    if (replayOf(state)) for (const panel of fleeting) panel.hidden = true;
    ui.realTime.hidden = !replayOf(state);
    showText(ui.sample, account.source?.status === "live" ? (account.source.detail ?? "") : "");
    tick();
    chart.show(state);
    if (state.mean_rank !== shownRank) refreshSpread();
    shownRank = state.mean_rank;
  }

  ui.setUpPhone.href = linkTo(id, "channels");
  onPress(ui.posted, account.reportPost);
  onPress(ui.notNow, () => {
    remember(`no phone ${id}`, "yes", { lasting: true });
    ui.invitation.hidden = true;
    ui.next.focus();
  });
  return { root: ui.root, render, tick };
}

function renderNextPost(ui, { state, source }) {
  const isLoading = source?.status === "loading" && state.status !== "paused";
  const { headline, range, why, isForecast } = outlook(state, now(), source);
  // The banner takes this card's place, and a replay's alerts are answered as they come.
  ui.next.hidden = Boolean(replayOf(state)) || asksForPost(state, state.open_alert);
  ui.next.classList.toggle("has-time", isForecast);
  ui.nextActions.hidden = !needsReports(state) || !state.followers;
  ui.progress.hidden = !isLoading;
  if (isLoading) ui.progress.value = source.progress ?? 0;
  setText(ui.nextTitle, isLoading ? "Getting ready" : "Next post");
  setText(ui.headline, headline);
  setText(ui.range, range);
  setText(ui.why, why);
  const { publisher, queued } = state.drafts;
  const plan = queued ? "RedQueen will publish your next draft." : "No draft is waiting for it.";
  showText(ui.plan, publisher && isForecast && !hasNotice(state, "publish_failed") ? plan : "");
}

function renderScorecard(ui, { summary, enough_history, position }) {
  ui.scorecard.hidden = false;
  ui.scores.hidden = !enough_history;
  setText(ui.verdict, enough_history ? summary : TOO_LITTLE_HISTORY);
  if (!enough_history) return;
  const { actual, even, best } = position;
  const ranks = { "Your posts": actual, "Evenly spaced": even, "At best": best };
  setChildren(ui.scores.tBodies[0], rankRows(ranks));
}
