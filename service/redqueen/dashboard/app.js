// Signs in, then shows the page that the address asks for.

import { mountNotificationSwitch, setPageName, withdrawAllBut } from "./shell/attention.js";
import { createBroadcasterView } from "./account/page.js";
import { forget, reportFailure, reportSuccess } from "./shell/connection.js";
import { byId } from "./shared/dom.js";
import { listPage, signInPage, unavailablePage, welcomePage } from "./shell/pages.js";
import { poll } from "./shared/poll.js";
import { Client } from "./redqueen.js";
import { createRoster } from "./shell/roster.js";
import { linkTo, routedId, wantsList } from "./shared/routes.js";
import { erase, recall, remember } from "./shared/storage.js";

const SERVER = new URL(".", location.href).href.slice(0, -1);
const REJECTED = "Your token is no longer accepted.";
const WIDE = matchMedia("(min-width: 56rem)");
const main = byId("main");

let signedIn = new AbortController();

// Polls repeat by themselves, and a person wants to hear at once that a click failed.
const connect = (token) => new Client(SERVER, { token, timeout: 10, retries: 0 });

// A proxy may answer anything while the service behind it restarts: only the service is believed.
const refusedWith = (error, ...statuses) => error.detail && statuses.includes(error.status);

async function start() {
  const token = recall("token");
  const client = connect(token);
  try {
    enter(client, await client.session());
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
  setPageName("Sign in");
  byId("notifications").hidden = byId("sign-out").hidden = true;
  byId("sidebar").replaceChildren();
  document.body.dataset.layout = "signed-out";
  const page = signInPage(notice, async (token, lasting) => {
    const client = connect(token);
    const session = await client.session();
    remember("token", token, { lasting });
    enter(client, session);
    main.focus();
  });
  main.replaceChildren(page);
  page.querySelector("input").focus();
}

function enter(client, session) {
  signedIn.abort();
  signedIn = new AbortController();
  const { signal } = signedIn;
  let listed = session.broadcaster ? [session.broadcaster] : null;
  let view = { key: null, life: new AbortController() };

  function fail(source, error) {
    if (refusedWith(error, 401)) signOut(session.auth === "none" ? "" : REJECTED);
    else reportFailure(source, error);
  }

  // A broadcaster's token sees one broadcaster, so it needs no list.
  const roster = session.broadcaster
    ? null
    : createRoster({
        client,
        signal,
        onError: (error) => fail("roster", error),
        onLoad(ids) {
          listed = ids;
          route();
        },
      });

  function route() {
    const onlyOne = listed?.length === 1;
    if (!routedId() && listed?.length && (!roster || WIDE.matches || (onlyOne && !wantsList()))) {
      history.replaceState(null, "", linkTo(listed[0]));
    }
    const id = routedId();
    if (id) show(`broadcaster ${id}`, id, (life) => broadcasterPage(id, life));
    else if (listed?.length) show("list", null, listPage);
    else if (listed) show("welcome", null, () => welcomePage(SERVER, session.auth !== "none"));
    const hasList = roster && listed?.length;
    document.body.dataset.layout = !hasList ? "single" : id ? "split" : "list";
  }

  function show(key, id, build) {
    if (view.key === key) return;
    view.life.abort();
    view = { key, life: new AbortController() };
    setPageName("");
    roster?.select(id);
    main.replaceChildren(build(view.life));
  }

  function broadcasterPage(id, life) {
    return createBroadcasterView({
      client,
      id,
      signal: life.signal,
      onState: (state) => roster?.update(state),
      onError(source, error) {
        const final = error instanceof TypeError || refusedWith(error, 403, 404, 422);
        if (!final) return fail(source, error);
        life.abort();
        setPageName("");
        roster?.select(null);
        main.replaceChildren(unavailablePage(id, error));
        if (error.status === 404) showOnceCreated(id);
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
    view.key = null;
    route();
    scrollTo(0, 0);
    // On a phone the link that was followed has just been hidden.
    if (!WIDE.matches) (routedId() ? main : byId("sidebar")).focus({ preventScroll: true });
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
});
mountNotificationSwitch(byId("notifications"));
start();
