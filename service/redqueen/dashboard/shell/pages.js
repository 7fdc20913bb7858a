// The pages that stand in for an account's.

import { html, instantiate, setText } from "../shared/dom.js";

/** `attempt(token, lasting)` rejects if the token is not accepted. */
export function signInPage(notice, attempt) {
  const ui = instantiate("sign-in");
  setText(ui.error, notice);
  ui.root.addEventListener("submit", async (event) => {
    event.preventDefault();
    setText(ui.error, "");
    try {
      await attempt(ui.token.value.trim(), ui.remember.checked);
    } catch (error) {
      setText(ui.error, error.status === 401 ? "That token was not accepted." : error.message);
      ui.token.ariaInvalid = "true";
      ui.token.select();
    }
  });
  return ui.root;
}

/** On a phone the list is the whole page. */
export const listPage = () => ({ root: html("h1", { class: "visually-hidden" }, "All accounts") });

export function unavailablePage(id, error) {
  const ui = instantiate("unavailable");
  const [title, detail] = {
    403: ["Not your account", `Your token gives no access to “${id}”.`],
    404: ["No such account", `“${id}” does not exist, or has been removed.`],
  }[error.status] ?? ["This account cannot be shown", error.message];
  setText(ui.title, title);
  setText(ui.detail, detail);
  return ui.root;
}
