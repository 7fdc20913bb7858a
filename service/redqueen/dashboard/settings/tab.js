// The settings and, for the main token, the account's tokens and its removal.

import { confirm } from "../shared/dialogs.js";
import { instantiate, onPress } from "../shared/dom.js";
import { displayName } from "../shared/status.js";
import { createSettingsForm } from "./form.js";
import { mountTokens } from "./tokens.js";

export function createSettingsTab(account) {
  const ui = instantiate("settings");
  const form = createSettingsForm(ui, account.updateSettings);
  if (account.session.broadcaster) ui.access.hidden = ui.removal.hidden = true;
  else mountTokens(ui, account);

  onPress(ui.remove, async () => {
    const name = displayName(account.state);
    const isSure = await confirm({
      question: `Remove ${name}?`,
      consequence: "Its history, drafts, tokens and alerts are deleted. This cannot be undone.",
      yes: "Remove",
    });
    if (isSure) await account.remove(`${name} is removed.`);
  });
  return { root: ui.root, render: () => form.show(account.state) };
}
