// How alerts and notices reach someone who is not looking: the tab's title and icon, and a
// notification.

import { byId, onPress, setText, toast } from "../shared/dom.js";
import { linkTo } from "../shared/routes.js";
import { asksForPost, displayName, noticeTitle } from "../shared/status.js";
import { erase, recall, remember } from "../shared/storage.js";

/** By broadcaster: what calls for attention, as { key, title, isAlert, notification }. */
const calls = new Map();
/** A notice outlasts the alerts that come between, and is not told again after each. */
const toldOf = new Set();
let pageName = "";

export function setPageName(name) {
  pageName = name;
  renderTab();
}

/** Calls for attention once for an alert or, without one, for the latest notice. */
export function callFor(state, alert) {
  const call = describe(state, alert);
  if (calls.get(state.id)?.key === call?.key) return;
  withdraw(state.id);
  if (!call) return;
  const isNew = call.isAlert || !toldOf.has(call.key);
  if (!call.isAlert) toldOf.add(call.key);
  const notification = isNew && notificationsOn() ? notifyOf(call, state.id) : null;
  calls.set(state.id, { ...call, notification });
  if (call.isAlert) setText(byId("announcer"), `${call.title}. ${call.body}`);
  renderTab();
}

function describe(state, alert) {
  const name = displayName(state);
  if (asksForPost(state, alert)) {
    const [key, title] = [`${state.id}/${alert.id}`, `Post now: ${name}`];
    return { key, title, body: alert.reason, isAlert: true, stays: alert.outcome === "open" };
  }
  const notice = state.notices.toSorted((a, b) => a.since.localeCompare(b.since)).at(-1);
  if (!notice) return null;
  const key = `${state.id}/${notice.code}/${notice.since}`;
  return { key, title: `${noticeTitle(notice)}: ${name}`, body: notice.detail, stays: true };
}

export function withdraw(broadcaster) {
  calls.get(broadcaster)?.notification?.close();
  calls.delete(broadcaster);
  if (!calls.size) setText(byId("announcer"), "");
  renderTab();
}

export function withdrawAllBut(broadcasters) {
  for (const id of calls.keys()) if (!broadcasters.includes(id)) withdraw(id);
}

function renderTab() {
  const alerts = [...calls.values()].filter((call) => call.isAlert);
  const [first, ...rest] = alerts.length ? alerts : calls.values();
  const others = rest.length ? ` and ${rest.length} more` : "";
  const subject = first ? first.title + others : pageName;
  document.title = subject ? `${subject} · RedQueen` : "RedQueen";
  const icon = first ? "static/icon-alert.svg" : "static/icon.svg";
  if (byId("favicon").getAttribute("href") !== icon) byId("favicon").href = icon;
}

function notifyOf({ key, title, body, stays }, broadcaster) {
  // The tag makes several open tabs show one notification between them.
  const notification = notify(title, { body, tag: key, requireInteraction: stays });
  notification?.addEventListener("click", () => {
    location.hash = linkTo(broadcaster);
    focus();
  });
  return notification;
}

function notify(title, options) {
  try {
    return new Notification(title, { icon: "static/icon.svg", ...options });
  } catch {
    return null; // Phones have the class but refuse to construct it.
  }
}

function notificationsOn() {
  return globalThis.Notification?.permission === "granted" && !recall("muted");
}

async function enableNotifications() {
  const unsupported = "This browser shows no notifications from a page. Use “Phone & chat”.";
  if (!isSecureContext) return "Browsers allow notifications only over HTTPS or on localhost.";
  if (!globalThis.Notification) return unsupported;
  if ((await Notification.requestPermission()) !== "granted") {
    return "Notifications are blocked. Allow them in the browser’s settings for this site.";
  }
  if (!notify("Notifications are on", { body: "Alerts will look like this." })) {
    remember("muted", "yes", { lasting: true });
    return unsupported;
  }
  erase("muted");
  return "Notifications are on for as long as this page is open.";
}

export function mountNotificationSwitch(button) {
  const render = () => button.setAttribute("aria-pressed", notificationsOn());
  onPress(button, async () => {
    if (notificationsOn()) {
      remember("muted", "yes", { lasting: true });
      toast("Notifications are off.");
    } else {
      toast(await enableNotifications());
    }
    render();
  });
  render();
}
