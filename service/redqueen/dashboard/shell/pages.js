// The pages that stand in for a broadcaster's.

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
export const listPage = () => html("h1", { class: "visually-hidden" }, "All broadcasters");

export function welcomePage(server, needsToken) {
  const ui = instantiate("welcome");
  const tokenFlag = needsToken ? ' \\\n  --token "$REDQUEEN_TOKEN"' : "";
  const auth = needsToken ? ' \\\n  -H "Authorization: Bearer $REDQUEEN_TOKEN"' : "";
  const curl = (target, body) => `curl ${target}${auth} \\\n  --json '${body}'`;
  const broadcaster = `${server}/v1/broadcasters/me`;
  setText(ui.bluesky, `redqueen bluesky watch YOUR.HANDLE --server ${server}${tokenFlag}`);
  setText(
    ui.curl,
    [
      curl(`-X PUT ${broadcaster}`, '{"posts_per_day": 3}'),
      curl(`${broadcaster}/followers`, '{"followers": [{"id": "ann", "follows": ["news"]}]}'),
      curl(`${server}/v1/events`, '{"author": "news"}'),
    ].join("\n"),
  );
  return ui.root;
}

export function unavailablePage(id, error) {
  const ui = instantiate("unavailable");
  const [title, detail] = {
    403: ["Not your broadcaster", `Your token gives no access to “${id}”.`],
    404: ["No such broadcaster", `“${id}” does not exist, or has been deleted.`],
  }[error.status] ?? ["This broadcaster cannot be shown", error.message];
  setText(ui.title, title);
  setText(ui.detail, detail);
  return ui.root;
}
