// Signs in, then shows the page that the address asks for.

import { createAccountPage } from "./account/page.js";
import { Client } from "./redqueen.js";
import { byId, hasLostFocus } from "./shared/dom.js";
import { refusedWith } from "./shared/errors.js";
import { poll } from "./shared/poll.js";
import { currentRoute, linkTo } from "./shared/routes.js";
import { erase, eraseTab, recall, remember } from "./shared/storage.js";
import { mountNotificationSwitch, setPageName, withdrawAllBut } from "./shell/attention.js";
import { forget, reportFailure, reportSuccess } from "./shell/connection.js";
import { listPage, signInPage, unavailablePage } from "./shell/pages.js";
import { createRoster } from "./shell/roster.js";
import { addAccountPage } from "./start/add-account.js";
import { ownEventsPage } from "./start/own-events.js";

const SERVER = new URL(".", location.href).href.slice(0, -1);
const REJECTED = "Your token is no longer accepted.";
const WIDE = matchMedia("(min-width: 56rem)");
const main = byId("main");

let signedIn = new AbortController();

/**
 * Neither client retries: polls repeat by themselves, and a person wants to hear at once that a
 * click failed. The patient one is for uploads, and for requests that wait on another server.
 */
function connect(token) {
  const withTimeout = (timeout) => new Client(SERVER, { token, timeout, retries: 0 });
  return { client: withTimeout(10), patientClient: withTimeout(180) };
}

async function start() {
  const token = recall("token");
  const clients = connect(token);
  try {
    enter(clients, await clients.client.session());
  } catch (error) {
    if (refusedWith(error, 401)) return signOut(token ? REJECTED : "");
    reportFailure("session", error);
    setTimeout(start, 2000);
  }
}

function signOut(notice) {
  signedIn.abort();
  erase("token");
  forget("session", "roster");
  withdrawAllBut([]);
  document.querySelector("dialog")?.close();
  setPageName("Sign in");
  byId("notifications").hidden = byId("sign-out").hidden = true;
  byId("sidebar").replaceChildren();
  document.body.dataset.layout = "signed-out";
  const page = signInPage(notice, async (token, lasting) => {
    const clients = connect(token);
    const session = await clients.client.session();
    remember("token", token, { lasting });
    enter(clients, session);
    main.focus();
  });
  main.replaceChildren(page);
  page.querySelector("input").focus();
}

function enter(clients, session) {
  signedIn.abort();
  signedIn = new AbortController();
  const { signal } = signedIn;
  const { client } = clients;
  let listed = session.broadcaster ? [session.broadcaster] : null;
  let view = { key: null, life: new AbortController() };

  function fail(source, error) {
    if (refusedWith(error, 401)) signOut(session.auth === "none" ? "" : REJECTED);
    else reportFailure(source, error);
  }

  // A broadcaster's token sees one account, so it needs no list.
  const roster = session.broadcaster
    ? null
    : createRoster({
        client,
        signal,
        onError: (error) => fail("roster", error),
        onLoad(ids) {
          const isFirst = listed?.length === 0 && ids.length > 0;
          listed = ids;
          if (isFirst && view.key === "own") location.hash = linkTo(ids[0]);
          else route();
        },
      });

  function leadsToFirstAccount({ id, page }) {
    if (id || !listed?.length) return false;
    if (!roster) return true;
    if (page === "add" || page === "own") return false;
    return WIDE.matches || (listed.length === 1 && page !== "all");
  }

  function route() {
    if (leadsToFirstAccount(currentRoute())) history.replaceState(null, "", linkTo(listed[0]));
    const { id, tab, page } = currentRoute();
    const isList = !id && listed?.length && page !== "add" && page !== "own";
    if (id) show(`account ${id}`, id, (life) => accountPage(id, life));
    else if (isList) show("list", null, listPage);
    else if (page === "own") show("own", null, () => ownEventsPage(SERVER, session));
    else if (listed) show("add", null, () => addAccountPage({ ...clients, onAdded: open }));
    view.page?.showTab?.(tab);
    const hasList = roster && listed?.length;
    document.body.dataset.layout = !hasList ? "single" : isList ? "list" : "split";
  }

  /** `build` gives a page: its `root` and, if it has tabs, `showTab`. */
  function show(key, id, build) {
    if (view.key === key) return;
    view.life.abort();
    view = { key, life: new AbortController() };
    setPageName("");
    roster?.select(id);
    view.page = build(view.life);
    main.replaceChildren(view.page.root);
    main.querySelector("[autofocus]")?.focus();
  }

  function open(id) {
    location.hash = linkTo(id);
    roster.refresh();
  }

  function accountPage(id, life) {
    return createAccountPage({
      ...clients,
      session,
      id,
      signal: life.signal,
      onState: (state) => roster?.update(state),
      onFailure: fail,
      onUnavailable(error) {
        life.abort();
        setPageName("");
        roster?.select(null);
        view.page = null;
        main.replaceChildren(unavailablePage(id, error));
        if (error.status === 404) showOnceCreated(id);
      },
      onRemoved() {
        history.replaceState(null, "", "#/");
        roster.remove(id);
        withdrawAllBut(listed);
        if (!main.contains(document.activeElement)) main.focus();
      },
    });
  }

  function showOnceCreated(id) {
    view.life = new AbortController();
    const { signal } = view.life;
    async function look() {
      await client.state(id);
      if (signal.aborted) return;
      view.key = null;
      route();
    }
    poll(look, { every: () => 2000, whileHidden: true, signal, onError() {} });
  }

  function navigate() {
    const before = view;
    route();
    scrollTo(0, 0);
    // The link that was followed may just have been hidden.
    if (view === before || !hasLostFocus()) return;
    (view.key === "list" ? byId("sidebar") : main).focus({ preventScroll: true });
  }

  signal.addEventListener("abort", () => view.life.abort());
  addEventListener("hashchange", navigate, { signal });
  WIDE.addEventListener("change", route, { signal });
  reportSuccess("session");
  byId("notifications").hidden = false;
  byId("sign-out").hidden = session.auth === "none";
  byId("sidebar").replaceChildren(roster?.root ?? "");
  main.replaceChildren();
  route();
}

byId("skip-to-content").addEventListener("click", () => main.focus());
byId("sign-out").addEventListener("click", () => {
  history.replaceState(null, "", "#/");
  signOut("");
  eraseTab();
});
mountNotificationSwitch(byId("notifications"));
start();
