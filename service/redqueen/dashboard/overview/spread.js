// How ranks spread over followers: a table whose cells hold the bars.

import { html, setChildren, setText, svg } from "../shared/dom.js";
import { number, percent } from "../shared/format.js";

const TOP = 10;

export function renderSpread(ui, { buckets, sampled }, followers) {
  ui.spread.hidden = !followers;
  if (!followers) return setText(ui.spreadSummary, "This fills in once there are followers.");
  const inTop = buckets.filter(isInTop).reduce((sum, { share }) => sum + share, 0);
  const sample = sampled ? `, in a sample of ${number(sampled)}` : "";
  setText(ui.spreadSummary, `${percent(inTop)} have your post in their top ten${sample}.`);
  setChildren(ui.spread.tBodies[0], buckets.map(row));
}

const isInTop = ({ to }) => to !== null && to < TOP;

function row(bucket) {
  const bar = (kind, width) => svg("rect", { class: kind, width, height: "100%", rx: 4 });
  const bars = svg(
    "svg",
    { "aria-hidden": true },
    bar("track", "100%"),
    bar(isInTop(bucket) ? "near" : "far", `${100 * bucket.share}%`),
  );
  const share = html("span", { class: bucket.share ? "" : "muted" }, percent(bucket.share));
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, label(bucket)),
    html("td", {}, html("div", {}, bars, share)),
  );
}

function label({ from, to }) {
  if (to === 0) return "On top";
  if (to === null) return `${number(from)}+`;
  return from === to ? number(from) : `${number(from)}–${number(to)}`;
}
