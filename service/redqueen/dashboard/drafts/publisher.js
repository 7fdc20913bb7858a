// Whether the service publishes the drafts, and the login that lets it.

import { confirm, openDialog } from "../shared/dialogs.js";
import { instantiate, onPress, onSubmit, setText, toast } from "../shared/dom.js";
import { MINUTE, plural } from "../shared/format.js";
import { isSimulated, replayOf } from "../shared/status.js";

export function createPublisherCard(ui, account) {
  const { client, id } = account;
  const mayManage = !account.session.broadcaster;
  let publisher = null;

  async function load() {
    publisher = mayManage && account.state.drafts.publisher ? await client.publisher(id) : null;
    render();
  }

  function render() {
    const handle = account.state.drafts.publisher;
    const needsLogin = Boolean(handle) && publisher?.status === "needs_login";
    const [title, note] = describe(handle, needsLogin);
    setText(ui.publisherTitle, title);
    setText(ui.publisherNote, note);
    setText(ui.connect, needsLogin ? "Connect again" : "Connect Bluesky");
    // A made-up feed must not time real posts.
    const isMadeUp = isSimulated(account.state) || replayOf(account.state);
    ui.connect.hidden = !mayManage || (handle ? !needsLogin : Boolean(isMadeUp));
    ui.disconnect.hidden = !mayManage || !handle;
  }

  onPress(ui.connect, async () => {
    if (await askForLogin(account, publisher)) ui.publisher.focus();
    account.refresh();
    refresh();
  });
  onPress(ui.disconnect, async () => {
    const consequence = "RedQueen forgets the app password and stops publishing. The queue stays.";
    if (!(await confirm({ question: "Disconnect Bluesky?", consequence, yes: "Disconnect" })))
      return;
    await client.disconnectPublisher(id).finally(account.refresh);
    ui.publisher.focus();
  });
  const refresh = account.watchInTab("publisher", load, () => MINUTE);
  return render;
}

function describe(handle, needsLogin) {
  if (needsLogin)
    return [`@${handle} is no longer connected`, "Your drafts wait until you connect it again."];
  if (handle)
    return [`Publishing as @${handle}`, "At each good moment, the next draft goes out by itself."];
  return [
    "You publish by hand",
    "Each alert brings your next draft to copy. For a Bluesky account that is connected, RedQueen publishes it.",
  ];
}

function askForLogin({ patientClient, id, source }, previous) {
  const ui = instantiate("login");
  ui.identifier.value = previous?.handle ?? source?.handle ?? "";
  ui.password.autofocus = Boolean(ui.identifier.value);
  ui.identifier.autofocus = !ui.identifier.value;
  if (previous) [ui.gap.value, ui.service.value] = [previous.min_gap / 60, previous.service];
  ui.cancel.addEventListener("click", () => ui.root.close());
  ui.advanced.addEventListener("invalid", () => (ui.advanced.open = true), { capture: true });
  onSubmit(ui.form, async () => {
    const { handle, unfit } = await patientClient.connectPublisher(id, {
      identifier: ui.identifier.value.trim().replace(/^@/, ""),
      app_password: ui.password.value.trim(),
      service: ui.service.value || undefined,
      min_gap: ui.gap.value * 60,
    });
    const setAside = ` Set aside, as too long for Bluesky: ${plural(unfit.length, "draft")}.`;
    toast(`Connected as @${handle}.${unfit.length ? setAside : ""}`);
    ui.root.close("connected");
  });
  return openDialog(ui.root);
}
