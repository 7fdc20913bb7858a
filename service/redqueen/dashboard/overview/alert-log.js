import { now } from "../shared/clock.js";
import { html, setChildren, setText } from "../shared/dom.js";
import { MINUTE, calendar, number } from "../shared/format.js";
import { createPager } from "../shared/pager.js";

const PAGE_SIZE = 6;
const OUTCOMES = { open: "Open", posted: "Posted", skipped: "Skipped", expired: "Expired" };

/** Whether two of the alerts fell in one minute, as they do in a demo. */
function needsSeconds(alerts) {
  const minutes = alerts.map(({ fired_at }) => Math.floor(Date.parse(fired_at) / MINUTE));
  return new Set(minutes).size < alerts.length;
}

export function createAlertLog(ui, { timeZone, onTurn }) {
  const pager = createPager({ root: ui.logPager, back: ui.newer, forward: ui.older, onTurn });

  function row({ fired_at, mean_rank, outcome }, format) {
    const when = format(Date.parse(fired_at), now());
    return html(
      "tr",
      {},
      html("td", {}, html("time", { datetime: fired_at }, when)),
      html("td", {}, number(mean_rank)),
      html("td", {}, html("span", { class: `outcome ${outcome}` }, OUTCOMES[outcome] ?? outcome)),
    );
  }

  return {
    async load(listAlerts) {
      const fetchPage = (cursor) => listAlerts({ order: "newest", limit: PAGE_SIZE, cursor });
      const alerts = await pager.load(fetchPage, "alerts");
      if (!alerts) return;
      ui.log.hidden = !alerts.length;
      setText(ui.logNote, alerts.length ? "" : "None yet. Each “Post now” will be listed here.");
      const { moment, exactMoment } = calendar(timeZone());
      const format = needsSeconds(alerts) ? exactMoment : moment;
      setChildren(
        ui.log.tBodies[0],
        alerts.map((alert) => row(alert, format)),
      );
    },
  };
}
