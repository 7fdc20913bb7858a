import { html, svg } from "./dom.js";
import { number } from "./format.js";

/** A row of a table whose cells hold the bars. `share` is the bar's length, from 0 to 1. */
export function barRow({ label, share, text, strong }) {
  const bar = (kind, width) => svg("rect", { class: kind, width, height: "100%", rx: 4 });
  const bars = svg(
    "svg",
    { "aria-hidden": true },
    bar("track", "100%"),
    bar(strong ? "strong" : "soft", `${100 * share}%`),
  );
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, label),
    html("td", {}, html("div", {}, bars, html("span", { class: share ? "" : "muted" }, text))),
  );
}

/** As the scorecard's sentence rounds. */
const rounded = (rank) => number(rank < 10 ? Number(rank.toFixed(1)) : Math.round(rank));

/** Rows that compare mean ranks, given by label. The first stands out. */
export function rankRows(ranks) {
  const deepest = Math.max(...Object.values(ranks)) || 1;
  return Object.entries(ranks).map(([label, rank], index) =>
    barRow({ label, share: rank / deepest, text: rounded(rank), strong: index === 0 }),
  );
}
