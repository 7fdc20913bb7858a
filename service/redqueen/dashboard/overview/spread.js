// How ranks spread over followers.

import { barRow } from "../shared/bars.js";
import { setChildren, setText } from "../shared/dom.js";
import { number, percent } from "../shared/format.js";

const TOP = 10;
const FEWEST_ROWS = 6;

export function renderSpread(ui, { buckets, sampled }) {
  ui.spread.hidden = false;
  const inTop = buckets.filter(isInTop).reduce((sum, { share }) => sum + share, 0);
  const sample = sampled ? `, in a sample of ${number(sampled)}` : "";
  setText(ui.spreadSummary, `${percent(inTop)} have your post in their top ten${sample}.`);
  const rows = Math.max(buckets.findLastIndex(({ share }) => share) + 1, FEWEST_ROWS);
  setChildren(ui.spread.tBodies[0], buckets.slice(0, rows).map(row));
}

const isInTop = ({ to }) => to !== null && to < TOP;

function row(bucket) {
  const { share } = bucket;
  return barRow({ label: label(bucket), share, text: percent(share), strong: isInTop(bucket) });
}

function label({ from, to }) {
  if (to === 0) return "On top";
  if (to === null) return `${number(from)}+`;
  return from === to ? number(from) : `${number(from)}–${number(to)}`;
}
