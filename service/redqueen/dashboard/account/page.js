// One broadcaster's page: fetches what its parts show, and keeps them current.

import { createAlertLog } from "../overview/alert-log.js";
import { setPageName, withdraw } from "../shell/attention.js";
import { now, onTick, synchronize } from "../shared/clock.js";
import { forget, reportSuccess } from "../shell/connection.js";
import { instantiate, onPress, setText, toast } from "../shared/dom.js";
import { renderFigures } from "../overview/figures.js";
import { MINUTE, plural } from "../shared/format.js";
import { createNextPost } from "../overview/next-post.js";
import { poll } from "../shared/poll.js";
import { createRankChart } from "../overview/rank-chart.js";
import { createSettingsForm } from "../settings/form.js";
import { renderSpread } from "../overview/spread.js";
import { displayName } from "../shared/status.js";

const SOURCES = ["state", "socket", "history", "spread", "alerts"];
const POLICIES = { redqueen: "RedQueen", steady: "Steady" };

export function createBroadcasterView({ client, id, signal, onState, onError }) {
  const ui = instantiate("broadcaster");
  let state = null;
  let refreshPanels = () => {};

  function watch(source, load, options) {
    const loadAndReport = async () => {
      await load();
      if (!signal.aborted) reportSuccess(source);
    };
    return poll(loadAndReport, { ...options, signal, onError: (error) => onError(source, error) });
  }

  const refreshState = watch("state", loadState, { every: () => 2000, whileHidden: true });
  const timeZone = () => state.settings.timezone;
  const updateSettings = async (changes) => show(await client.updateSettings(id, changes));
  const settings = createSettingsForm(ui, updateSettings);
  const nextPost = createNextPost(ui, {
    reportPost: async (post) => show(await client.reportPost(id, post)),
    skip: (alert) => client.skip(id, alert.id).finally(refreshState),
  });

  async function loadState() {
    const sentAt = Date.now();
    const loaded = await client.state(id);
    synchronize(loaded.as_of, sentAt);
    show(loaded);
  }

  function show(next) {
    if (signal.aborted || (state && isOvertaken(next, state))) return;
    const previous = state;
    state = next;
    if (!previous) startPanels();
    else if (milestones(previous) !== milestones(next)) refreshPanels();
    renderHeading(ui, state);
    renderFigures(ui, state, now());
    nextPost.show(state);
    settings.show(state);
    onState(state);
    ui.root.hidden = false;
  }

  function startPanels() {
    const chart = createRankChart(ui, { timeZone, signal, onRangeChange: () => refreshPanels() });
    const log = createAlertLog(ui, { timeZone, onTurn: () => refreshPanels() });
    const loadHistory = () => chart.load((since) => client.history(id, { since }));
    const loadSpread = async () => renderSpread(ui, await client.spread(id), state.followers);
    const loadAlerts = () => log.load((query) => client.listAlerts(id, query));
    const refreshers = [
      watch("history", loadHistory, { every: chart.shelfLife }),
      watch("spread", loadSpread, { every: () => 4000 }),
      watch("alerts", loadAlerts, { every: () => 15_000 }),
    ];
    refreshPanels = () => refreshers.forEach((refresh) => refresh());
  }

  async function listen() {
    const alerts = client.alerts(id, {
      signal,
      heartbeat: 10,
      onConnect(current) {
        reportSuccess("socket");
        show(current);
      },
      onDisconnect(error) {
        onError("socket", error);
        refreshState();
      },
      onGap: () => refreshPanels(),
    });
    for await (const alert of alerts) {
      // An open alert is shown from the state, which also knows whether it still is open.
      if (alert.answered_at === alert.fired_at) nextPost.showAssumed(alert);
      refreshState();
      refreshPanels();
    }
  }

  onPress(ui.pause, async () => {
    await updateSettings({ paused: !state.settings.paused });
    toast(state.settings.paused ? "Alerts are paused." : "Alerts are on again.");
  });
  onTick(() => {
    if (!state) return;
    nextPost.tick();
    renderFigures(ui, state, now());
  }, signal);
  signal.addEventListener("abort", () => {
    forget(...SOURCES);
    if (!state?.open_alert) withdraw(id);
  });
  listen().catch((error) => signal.aborted || onError("socket", error));

  ui.root.hidden = true;
  return ui.root;
}

/** Answers can overtake each other. A longer step back is the server's clock being set. */
function isOvertaken(next, shown) {
  const age = Date.parse(shown.as_of) - Date.parse(next.as_of);
  return age > 0 && age < MINUTE;
}

/** What, when it changes, makes the charts and the alert history out of date at once. */
function milestones({ last_post_at, open_alert, followers, settings }) {
  return [last_post_at, open_alert?.id, followers, settings.timezone].join();
}

function renderHeading(ui, state) {
  const name = displayName(state);
  const { policy, paused } = state.settings;
  setPageName(name);
  setText(ui.name, name);
  setText(ui.id, name === state.id ? "" : state.id);
  setText(ui.summary, `${plural(state.followers, "follower")} · ${POLICIES[policy]} policy`);
  setText(ui.pause, paused ? "Resume alerts" : "Pause alerts");
}
