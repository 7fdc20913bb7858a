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
import { MINUTE, calendar } from "../shared/format.js";

export function mountTokens(ui, account) {
  const { client, id } = account;
  const showRows = keyedList(ui.tokens, createRow);
  const load = async () => showRows(await client.tokens(id));
  const refresh = account.watchInTab("tokens", load, () => MINUTE);
  let issued = null;

  function showIssued(token) {
    issued = token;
    ui.issued.hidden = !token;
    setText(ui.secret, token?.token ?? "");
  }

  function createRow(token) {
    const row = instantiate("token");
    const name = token.name ?? "Unnamed";
    const day = calendar(account.state.settings.timezone).wholeDate(Date.parse(token.created_at));
    setText(row.name, name);
    setText(row.detail, `Created ${day}${token.drafts ? " · may write and publish drafts" : ""}`);
    row.revoke.ariaLabel = `Revoke ${name}`;
    onPress(row.revoke, async () => {
      const consequence = "Whoever uses it is signed out at once.";
      if (!(await confirm({ question: `Revoke “${name}”?`, consequence, yes: "Revoke" }))) return;
      await client.revokeToken(id, token.id).finally(refresh);
      if (issued?.id === token.id) showIssued(null);
      ui.access.focus();
      toast("Token revoked.");
    });
    return row;
  }

  onSubmit(ui.newToken, async () => {
    const options = { name: ui.tokenName.value.trim() || null, drafts: ui.mayDraft.checked };
    showIssued(await client.createToken(id, options).finally(refresh));
    ui.newToken.reset();
    ui.issued.focus();
  });
  copyOnPress(ui.copy, ui.secret);
  ui.openService.hidden = account.session.auth !== "none";
}
