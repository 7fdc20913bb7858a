// Phone and chat alerts, which are the account's webhooks.

import { confirm } from "../shared/dialogs.js";
import {
  copyOnPress,
  instantiate,
  keyedList,
  onPress,
  onSubmit,
  setText,
  toast,
} from "../shared/dom.js";
import { SECOND } from "../shared/format.js";
import { createPairing, newTopicUrl } from "./pairing.js";

const NAMES = { ntfy: "Phone", slack: "Slack", discord: "Discord", standard: "Your program" };

const isPhone = ({ format }) => format === "ntfy";

export function createChannelsTab(account) {
  const { client, patientClient, id } = account;
  const ui = instantiate("channels");
  const showPhones = keyedList(ui.phones, createRow);
  const showChats = keyedList(ui.chats, createRow);
  const refresh = account.watchInTab("webhooks", load, () => 15 * SECOND);
  let justAdded = null;

  async function load() {
    const webhooks = await client.webhooks(id);
    webhooks.sort((a, b) => a.created_at.localeCompare(b.created_at));
    showPhones(webhooks.filter(isPhone));
    showChats(webhooks.filter((webhook) => !isPhone(webhook)));
    renderAddPhone(webhooks.some(isPhone));
  }

  function renderAddPhone(hasOne) {
    setText(ui.addPhone, hasOne ? "Add another phone" : "Add my phone");
    ui.addPhone.classList.toggle("primary", !hasOne);
  }

  function createRow(webhook) {
    const row = instantiate("channel");
    const { host, pathname } = new URL(webhook.url);
    let pairing = null;
    let tested = null;

    function show(current = webhook) {
      webhook = current;
      const [tone, text] = health(webhook, tested);
      row.health.dataset.tone = tone;
      setText(row.health, text);
    }

    function togglePairing() {
      if (pairing) pairing.hidden = !pairing.hidden;
      else row.root.append((pairing = createPairing(account, webhook)));
      row.toggle.ariaExpanded = !pairing.hidden;
      setText(row.toggle, pairing.hidden ? "Show code" : "Hide code");
    }

    setText(row.name, NAMES[webhook.format] ?? webhook.format);
    // The rest of the address is a password in all but name.
    setText(row.address, `${host}/…${pathname.slice(-4)}`);
    row.toggle.hidden = !isPhone(webhook);
    row.toggle.addEventListener("click", togglePairing);
    onPress(row.test, async () => {
      tested = await patientClient.testWebhook(id, webhook.id).finally(refresh);
      show(tested.ok ? { ...webhook, failing: null, disabled: false } : webhook);
    });
    onPress(row.remove, async () => {
      const question = `Remove this ${isPhone(webhook) ? "phone" : "chat"}?`;
      if (!(await confirm({ question, consequence: "It gets no more alerts.", yes: "Remove" })))
        return;
      await client.deleteWebhook(id, webhook.id).finally(refresh);
      (isPhone(webhook) ? ui.phone : ui.chat).focus();
      toast("Removed.");
    });
    if (webhook.id === justAdded) {
      togglePairing();
      queueMicrotask(() => {
        pairing.focus({ preventScroll: true });
        row.root.scrollIntoView({ block: "nearest" });
      });
    }
    return { root: row.root, show };
  }

  onSubmit(ui.newPhone, async () => {
    const phone = { url: newTopicUrl(ui.server.value), format: "ntfy" };
    justAdded = (await patientClient.createWebhook(id, phone)).id;
    ui.ownServer.open = false;
    await load();
  });
  onSubmit(ui.newChat, async () => {
    const chat = { url: ui.url.value, format: ui.format.value };
    const { secret } = await patientClient.createWebhook(id, chat).finally(refresh);
    ui.newChat.reset();
    ui.issued.hidden = chat.format !== "standard";
    setText(ui.secret, ui.issued.hidden ? "" : secret);
    if (ui.issued.hidden) toast("Added. Send a test to see it arrive.");
    else ui.issued.focus();
  });
  ui.url.addEventListener("input", () => {
    const [, service] = /^https:\/\/[^/]*(slack|discord)(app)?\.com\//.exec(ui.url.value) ?? [];
    if (service) ui.format.value = service;
  });
  ui.server.addEventListener("invalid", () => (ui.ownServer.open = true));
  ui.noButtons.hidden = Boolean(account.session.public_url);
  copyOnPress(ui.copy, ui.secret);
  renderAddPhone(false);
  return { root: ui.root, render() {} };
}

function health({ failing, disabled }, tested) {
  if (tested && !tested.ok) return ["bad", `The test did not get through: ${tested.error}`];
  if (disabled)
    return ["bad", "Switched off, as the other side is gone. A test that arrives switches it on."];
  if (failing) return ["bad", failing];
  return tested ? ["good", "The test was sent."] : ["good", ""];
}
