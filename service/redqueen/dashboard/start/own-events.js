// The page for developers who send the feed themselves.

import { instantiate, setText } from "../shared/dom.js";

export function ownEventsPage(server, session) {
  const ui = instantiate("own-events");
  const auth = session.auth === "none" ? "" : ' \\\n  -H "Authorization: Bearer $REDQUEEN_TOKEN"';
  const curl = (target, body) => `curl ${target}${auth} \\\n  --json '${body}'`;
  const broadcaster = `${server}/v1/broadcasters/me`;
  const requests = [
    curl(`-X PUT ${broadcaster}`, '{"posts_per_day": 3}'),
    curl(`${broadcaster}/followers`, '{"followers": [{"id": "ann", "follows": ["news"]}]}'),
    curl(`${server}/v1/events`, '{"author": "news"}'),
  ];
  setText(ui.curl, requests.join("\n"));
  return ui;
}
