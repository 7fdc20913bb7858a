// Keeps one account's state current, and is what the tabs share.

import { synchronize } from "../shared/clock.js";
import { toast } from "../shared/dom.js";
import { refusedWith } from "../shared/errors.js";
import { MINUTE } from "../shared/format.js";
import { poll } from "../shared/poll.js";
import { isWatched } from "../shared/status.js";
import { forget, reportSuccess } from "../shell/connection.js";

export function followAccount(context, { onChange, onAssumed }) {
  const { client, patientClient, session, id, signal } = context;
  const watched = [];
  /** Kept across failed tries, so that pressing again after a lost answer counts one post. */
  let postId = null;
  let removing = false;

  const account = {
    ...{ client, patientClient, session, id, signal },
    state: null,
    /** How the watching of Bluesky stands, where the service does it. */
    source: null,
    tab: null,
    render: onChange,
    refresh: watch("state", loadState, { every: () => 2000, whileHidden: true }),
    refreshTab: () => watched.forEach(({ tab, refresh }) => tab === account.tab && refresh()),

    /** Polls while the tab that calls this is open. Returns a function that loads at once. */
    watchInTab(name, load, every) {
      const { tab } = account;
      return watch(name, () => account.tab === tab && load(), { every, tab });
    },

    mayOpen(tab) {
      if (tab === "drafts") return session.drafts;
      return tab === "channels" ? !session.broadcaster : Boolean(tab);
    },

    updateSettings: async (changes) => accept(await client.updateSettings(id, changes)),

    async reportPost() {
      postId ??= `auto-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;
      accept(await client.reportPost(id, { id: postId }));
      postId = null;
      toast("Post recorded. You’re back on top.");
    },

    async remove(message) {
      removing = true;
      try {
        await patientClient.deleteBroadcaster(id);
      } finally {
        removing = false;
      }
      toast(message);
      if (!signal.aborted) context.onRemoved();
    },
  };

  const sourceShelfLife = () => (account.source?.status === "loading" ? 1000 : 10_000);
  const refreshSource = watch("source", loadSource, { every: sourceShelfLife });

  function watch(name, load, { tab, ...options }) {
    async function loadAndReport() {
      await load();
      if (!signal.aborted) reportSuccess(name);
    }
    const refresh = poll(loadAndReport, { ...options, signal, onError: (e) => fail(name, e) });
    watched.push({ name, tab, refresh });
    return refresh;
  }

  function fail(name, error) {
    if (removing) return;
    const isFinal = error instanceof TypeError || refusedWith(error, 403, 404, 422);
    if (isFinal && (name === "state" || name === "socket")) context.onUnavailable(error);
    else if (refusedWith(error, 404)) account.refresh();
    else context.onFailure(name, error);
  }

  async function loadState() {
    const sentAt = Date.now();
    const loaded = await client.state(id);
    synchronize(loaded.as_of, sentAt);
    accept(loaded);
  }

  async function loadSource() {
    if (!account.state) return;
    try {
      account.source = isWatched(account.state) ? await client.source(id) : null;
    } catch (error) {
      // A connector outside the service can send a Bluesky feed too.
      if (!refusedWith(error, 404)) throw error;
      account.source = null;
    }
    if (!signal.aborted) onChange();
  }

  function accept(next) {
    const previous = account.state;
    if (signal.aborted || (previous && isOvertaken(next, previous))) return;
    account.state = next;
    if (next.last_post_at !== previous?.last_post_at) postId = null;
    onChange();
    if (next.feed?.status !== previous?.feed?.status) refreshSource();
    if (previous && milestones(previous) !== milestones(next)) account.refreshTab();
  }

  async function listen() {
    const alerts = client.alerts(id, {
      signal,
      heartbeat: 10,
      onConnect(current) {
        reportSuccess("socket");
        accept(current);
      },
      onDisconnect(error) {
        fail("socket", error);
        account.refresh();
      },
      onGap: account.refreshTab,
      onNotice: account.refresh,
    });
    for await (const alert of alerts) {
      // An open alert is shown from the state, which also knows whether it still is open.
      if (alert.answered_at === alert.fired_at) onAssumed(alert);
      account.refresh();
      account.refreshTab();
    }
  }

  signal.addEventListener("abort", () => forget("socket", ...watched.map(({ name }) => name)));
  listen().catch((error) => signal.aborted || fail("socket", error));
  return account;
}

/** Answers can overtake each other. A longer step back is the server's clock being set. */
function isOvertaken(next, shown) {
  const age = Date.parse(shown.as_of) - Date.parse(next.as_of);
  return age > 0 && age < MINUTE;
}

/** What, when it changes, makes all that a tab has loaded out of date at once. */
function milestones({ last_post_at, open_alert, followers, settings, notices, drafts }) {
  const codes = notices.map(({ code }) => code);
  return JSON.stringify([last_post_at, open_alert?.id, followers, settings, codes, drafts]);
}
