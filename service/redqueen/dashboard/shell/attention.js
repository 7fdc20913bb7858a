// How an alert reaches someone who is not looking: the tab's title and icon, and a notification.

import { byId, onPress, setText, toast } from "../shared/dom.js";
import { linkTo } from "../shared/routes.js";
import { displayName } from "../shared/status.js";
import { erase, recall, remember } from "../shared/storage.js";

/** By broadcaster: the alert that calls for attention, as { id, name, notification }. */
const calls = new Map();
let pageName = "";

export function setPageName(name) {
  pageName = name;
  renderTab();
}

/** Calls for attention once per alert; a null `alert` withdraws the broadcaster's call. */
export function callFor(state, alert) {
  if (calls.get(state.id)?.id === alert?.id) return;
  withdraw(state.id);
  if (!alert) return;
  const name = displayName(state);
  const notification = notificationsOn() ? notifyOf(alert, name) : null;
  calls.set(state.id, { id: alert.id, name, notification });
  setText(byId("announcer"), `Post now: ${name}. ${alert.reason}`);
  renderTab();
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
  const [first] = calls.values();
  const others = calls.size > 1 ? ` and ${calls.size - 1} more` : "";
  const subject = first ? `Post now: ${first.name}${others}` : pageName;
  document.title = subject ? `${subject} · RedQueen` : "RedQueen";
  const icon = first ? "static/icon-alert.svg" : "static/icon.svg";
  if (byId("favicon").getAttribute("href") !== icon) byId("favicon").href = icon;
}

function notifyOf(alert, name) {
  // The tag makes several open tabs show one notification between them.
  const tag = `${alert.broadcaster}/${alert.id}`;
  const notification = notify(`Post now: ${name}`, {
    body: alert.reason,
    tag,
    requireInteraction: alert.outcome === "open",
  });
  notification?.addEventListener("click", () => {
    location.hash = linkTo(alert.broadcaster);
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
  const unsupported = "This browser shows no notifications from a page. Use an ntfy webhook.";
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
