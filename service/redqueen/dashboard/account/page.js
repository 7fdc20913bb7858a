// One account's page: the heading, the notices, the banner, and the tabs below them.

import { createChannelsTab } from "../channels/tab.js";
import { createDraftsTab } from "../drafts/tab.js";
import { createOverviewTab } from "../overview/tab.js";
import { createSettingsTab } from "../settings/tab.js";
import { onTick } from "../shared/clock.js";
import { hasLostFocus, instantiate, onPress, setText, showText, toast } from "../shared/dom.js";
import { LOCAL_ZONE, calendar, number, plural } from "../shared/format.js";
import { linkTo } from "../shared/routes.js";
import { displayName, isSimulated, pace, replayOf } from "../shared/status.js";
import { setPageName, withdraw } from "../shell/attention.js";
import { createBanner } from "./banner.js";
import { followAccount } from "./follow.js";
import { createNotices } from "./notices.js";
import { renderReplay } from "./replay.js";

/** Each takes the account, and gives `{ root, render }` and perhaps `tick`. */
const TABS = {
  overview: createOverviewTab,
  drafts: createDraftsTab,
  channels: createChannelsTab,
  settings: createSettingsTab,
};

export function createAccountPage({ onState, ...context }) {
  const { id, session, signal } = context;
  const ui = instantiate("account");
  /** A tab is built when it is first opened, and then kept with whatever was typed in it. */
  const tabs = new Map();
  const account = followAccount(context, {
    onChange: () => render(),
    onAssumed: (alert) => banner.showAssumed(alert),
  });
  const banner = createBanner(ui, account);
  const renderNotices = createNotices(ui.notices, account);

  function render() {
    const { state } = account;
    if (!state) return;
    // The address held a handle.
    if (state.id !== id) return location.replace(linkTo(state.id, account.tab));
    keepingFocus(() => {
      ui.root.hidden = false;
      renderHeading(ui, account);
      renderReplay(ui, state);
      renderNotices();
      banner.render();
      openTab().render();
    });
    onState(state);
  }

  function openTab() {
    if (!tabs.has(account.tab)) {
      tabs.set(account.tab, TABS[account.tab](account));
      ui.panel.append(tabs.get(account.tab).root);
    }
    for (const [name, tab] of tabs) tab.root.hidden = name !== account.tab;
    return tabs.get(account.tab);
  }

  /** Focus goes to a card and not to a button, where a stray key would report a post. */
  function keepingFocus(change) {
    const hadFocus = ui.root.contains(document.activeElement);
    change();
    if (!hadFocus || !hasLostFocus()) return;
    const cards = [ui.banner, ui.panel.querySelector(".next-post"), ui.panel];
    cards.find((card) => card?.checkVisibility())?.focus({ preventScroll: true });
  }

  function tick() {
    banner.render();
    tabs.get(account.tab)?.tick?.();
  }

  for (const link of ui.tabs.children) {
    link.href = linkTo(id, link.dataset.tab);
    link.hidden = !account.mayOpen(link.dataset.tab);
  }
  // `redqueen demo` has a simulation too, which ends with the command.
  ui.endSimulation.hidden = Boolean(session.broadcaster) || id !== "simulated-audience";
  onPress(ui.endSimulation, () => account.remove("The simulation is removed."));
  onPress(ui.pause, async () => {
    await account.updateSettings({ paused: !account.state.settings.paused });
    toast(account.state.settings.paused ? "Alerts are paused." : "Alerts are on again.");
  });
  onTick(() => account.state?.id === id && keepingFocus(tick), signal);
  signal.addEventListener("abort", () => account.state?.open_alert || withdraw(id));

  ui.root.hidden = true;
  return {
    root: ui.root,
    showTab(wanted) {
      const tab = account.mayOpen(wanted) ? wanted : "overview";
      if (tab === account.tab) return;
      account.tab = ui.root.dataset.tab = tab;
      for (const link of ui.tabs.children) {
        link.ariaCurrent = link.dataset.tab === tab ? "page" : null;
      }
      render();
      account.refreshTab();
    },
  };
}

function renderHeading(ui, { state, source }) {
  const name = displayName(state);
  const { paused, timezone } = state.settings;
  const asOf = Date.parse(state.as_of);
  const isElsewhere = calendar(timezone).offset(asOf) !== calendar(LOCAL_ZONE).offset(asOf);
  const facts = [
    source && source.handle !== name && `@${source.handle}`,
    state.followers && plural(state.followers, "follower") + (source ? " watched" : ""),
    !replayOf(state) && pace(state.settings),
    isElsewhere && `times in ${timezone.replaceAll("_", " ")}`,
  ];
  setPageName(name);
  setText(ui.name, name);
  setText(ui.summary, facts.filter(Boolean).join(" · "));
  setText(ui.pause, paused ? "Resume alerts" : "Pause alerts");
  showText(ui.queued, state.drafts.queued ? number(state.drafts.queued) : "");
  ui.simulation.hidden = !isSimulated(state);
}
