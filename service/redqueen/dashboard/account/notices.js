// What needs a person, and the way to the tab where it is put right.

import { now } from "../shared/clock.js";
import { instantiate, keyedList, setText } from "../shared/dom.js";
import { calendar } from "../shared/format.js";
import { linkTo } from "../shared/routes.js";
import { noticeTitle } from "../shared/status.js";

const REMEDIES = {
  webhook_failing: ["channels", "Check phone & chat"],
  publish_failed: ["drafts", "See the drafts"],
  queue_empty: ["drafts", "Write a draft"],
};
const SOURCE_TITLES = {
  no_account: "Bluesky does not know this account",
  no_followers: "This account has no followers",
  unreachable: "Bluesky cannot be reached",
};

export function createNotices(list, account) {
  const showRows = keyedList(list, ({ id }) => {
    const row = instantiate("notice");
    const [tab, label] = REMEDIES[id] ?? [];
    if (tab) Object.assign(row.remedy, { href: linkTo(account.id, tab), textContent: label });
    function show({ title, since, detail }) {
      const { moment } = calendar(account.state.settings.timezone);
      setText(row.title, title);
      setText(row.since, since ? `since ${moment(Date.parse(since), now())}` : "");
      setText(row.detail, detail);
      row.remedy.hidden = !account.mayOpen(tab) || account.tab === tab;
    }
    return { root: row.root, show };
  });
  return () => showRows(standing(account));
}

function standing({ state, source }) {
  const notices = state.notices.map((each) => ({
    ...each,
    id: each.code,
    title: noticeTitle(each),
  }));
  if (source?.status !== "failing") return notices;
  // The source knows sooner, and knows why.
  const title = SOURCE_TITLES[source.problem] ?? "Bluesky cannot be read";
  const cause = { id: "source", title, detail: `${source.detail} RedQueen keeps trying.` };
  return [cause, ...notices.filter(({ code }) => !code.startsWith("feed_"))];
}
