// Mean rank over time, with posts and alerts marked, and a cursor for the pointer and the keys.

import { timeTicks, valueTicks } from "./axes.js";
import { now } from "../shared/clock.js";
import { html, setText, svg } from "../shared/dom.js";
import { MINUTE, SECOND, calendar, duration, number, plural, roughly } from "../shared/format.js";

const MARGIN = { top: 22, right: 8, bottom: 30, left: 40 };
const PIXELS_PER_LABEL = 100;
const KEY_STEPS = 40;

export function createRankChart(ui, { timeZone, signal, onRangeChange }) {
  const cursorLayer = svg("g", { class: "cursor" });
  const range = () => ui.ranges.querySelector(":checked").value * 1000;
  const span = () => (series ? series.end - series.start : 0);
  let series = null;
  let scale = null;
  let cursorAt = null;
  let latest = null;

  function draw() {
    if (!series || !ui.chart.clientWidth) return;
    if (latest) extend(series, latest);
    scale = fit(series, ui.chart.clientWidth, ui.chart.clientHeight);
    ui.plot.ariaLabel = describe(series);
    const isShort = span() < 0.9 * range();
    setText(ui.historySpan, isShort ? `Only ${roughly(span())} so far` : "");
    ui.plot.replaceChildren(
      ...axes(series, scale, calendar(timeZone())),
      ...curve(series, scale),
      ...markers(series, scale),
      ...(series.peak ? [] : [emptyNote(scale)]),
      cursorLayer,
    );
    moveCursor(cursorAt);
  }

  function moveCursor(at) {
    cursorAt = at === null || !scale ? null : Math.min(Math.max(at, series.start), series.end);
    ui.readout.hidden = cursorAt === null;
    if (cursorAt === null) return cursorLayer.replaceChildren();
    const rank = series.points.findLast((point) => point.at <= cursorAt)?.rank ?? 0;
    const x = scale.x(cursorAt);
    cursorLayer.replaceChildren(
      svg("line", { x1: x, x2: x, y1: MARGIN.top, y2: scale.y(0) }),
      svg("circle", { cx: x, cy: scale.y(rank), r: 4 }),
    );
    const when = calendar(timeZone()).exactMoment(cursorAt, now());
    ui.readout.replaceChildren(html("b", {}, `Rank ${number(rank)}`), ` at ${when}`);
    const width = ui.readout.offsetWidth;
    const left = Math.min(Math.max(x - width / 2, 0), ui.chart.clientWidth - width);
    ui.readout.style.left = `${left}px`;
  }

  function onKey(event) {
    if (!series || event.altKey || event.metaKey) return;
    const { start, end } = series;
    const step = (end - start) / KEY_STEPS;
    const from = cursorAt ?? end;
    const targets = { ArrowLeft: from - step, ArrowRight: from + step, Home: start, End: end };
    if (event.key === "Escape") moveCursor(null);
    if (!(event.key in targets)) return;
    event.preventDefault();
    moveCursor(targets[event.key]);
    setText(ui.spoken, ui.readout.textContent);
  }

  function onPointer({ clientX }) {
    if (scale) moveCursor(scale.timeAt(clientX - ui.chart.getBoundingClientRect().left));
  }

  ui.chart.addEventListener("keydown", onKey);
  ui.chart.addEventListener("pointerdown", onPointer);
  ui.chart.addEventListener("pointermove", onPointer);
  ui.chart.addEventListener("mouseleave", () => moveCursor(null));
  ui.chart.addEventListener("blur", () => moveCursor(null));
  ui.ranges.addEventListener("change", onRangeChange);
  const resizes = new ResizeObserver(draw);
  resizes.observe(ui.chart);
  signal.addEventListener("abort", () => resizes.disconnect());

  return {
    /** About the time that one pixel stands for: loading sooner would change nothing. */
    shelfLife: () => Math.min(Math.max(span() / 1000, 2 * SECOND), MINUTE),
    /** Carries the line on to this state, so that it ends at the rank that the figures show. */
    show(state) {
      latest = { at: Date.parse(state.as_of), rank: state.mean_rank };
      draw();
    },
    async load(fetchHistory) {
      const since = now() - range();
      series = toSeries(await fetchHistory(new Date(since)), since);
      draw();
    },
  };
}

/** A history shorter than the range fills the chart, rather than a corner of it. */
function toSeries(history, since) {
  const points = history.points.map(({ at, mean_rank }) => ({
    at: Date.parse(at),
    rank: mean_rank,
  }));
  const end = Date.parse(history.as_of);
  const start = Math.min(Math.max(since, points[0]?.at ?? end), end - 15 * SECOND);
  const visible = (times) => times.map(Date.parse).filter((at) => at >= start);
  const alerts = visible(history.alerts.map((alert) => alert.fired_at));
  const peak = Math.max(0, ...points.map(({ rank }) => rank));
  return { start, end, points, peak, posts: visible(history.posts), alerts };
}

function extend(series, point) {
  if (point.at <= series.end) return;
  series.points.push(point);
  series.end = point.at;
  series.peak = Math.max(series.peak, point.rank);
}

function fit({ start, end, peak }, width, height) {
  const ranks = valueTicks(peak);
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const perPixel = (end - start) / (right - MARGIN.left);
  const round = (pixels) => Math.round(pixels * 10) / 10;
  return {
    ranks,
    right,
    x: (at) => round(MARGIN.left + Math.max(0, at - start) / perPixel),
    y: (rank) => round(bottom - ((bottom - MARGIN.top) * rank) / ranks.at(-1)),
    timeAt: (x) => start + (x - MARGIN.left) * perPixel,
  };
}

function axes({ start, end }, { x, y, ranks, right }, zone) {
  const compact = (rank) => rank.toLocaleString([], { notation: "compact" });
  const rows = ranks.flatMap((rank) => [
    svg("line", { class: "grid", x1: MARGIN.left, x2: right, y1: y(rank), y2: y(rank) }),
    svg("text", { x: MARGIN.left - 10, y: y(rank) + 4, "text-anchor": "end" }, compact(rank)),
  ]);
  const most = Math.max(4, (right - MARGIN.left) / PIXELS_PER_LABEL);
  const times = timeTicks(start, end, most, zone)
    .filter(({ at }) => x(at) < right - 12)
    .map(({ at, label }) =>
      svg("text", { x: x(at), y: y(0) + 24, "text-anchor": "middle" }, label),
    );
  return [...rows, ...times];
}

function curve({ points, end }, { x, y }) {
  if (!points.length) return [];
  const [first, last] = [points[0], points.at(-1)];
  const steps = points.map(({ at, rank }) => `H${x(at)}V${y(rank)}`).join("");
  const line = `M${x(first.at)} ${y(first.rank)}${steps}H${x(end)}`;
  return [
    svg("path", { class: "area", d: `${line}V${y(0)}H${x(first.at)}Z` }),
    svg("path", { class: "line", d: line }),
    svg("circle", { class: "now", cx: x(end), cy: y(last.rank), r: 3 }),
  ];
}

function emptyNote({ y, right }) {
  const place = { x: (MARGIN.left + right) / 2, y: y(0.5) + 4, "text-anchor": "middle" };
  return svg("text", place, "No story has pushed you down in this time.");
}

function markers({ posts, alerts }, { x, y }) {
  const alert = (at) => svg("path", { class: "alert", d: `M${at - 4.5} 7h9l-4.5 8z` });
  const post = (at) => svg("circle", { class: "post", cx: at, cy: y(0), r: 4.5 });
  return [...spaced(alerts.map(x)).map(alert), ...spaced(posts.map(x)).map(post)];
}

/** Leaves out markers that would only hide the one before them. */
function spaced(positions) {
  const kept = [];
  for (const x of positions.sort((a, b) => a - b)) {
    if (!kept.length || x - kept.at(-1) >= 9) kept.push(x);
  }
  return kept;
}

function describe({ start, end, points, peak, posts, alerts }) {
  const latest = number(points.at(-1)?.rank ?? 0);
  return (
    `Over the last ${duration(end - start)} the mean rank peaked at ${number(peak)} and is ` +
    `${latest} now, with ${plural(posts.length, "post")} and ${plural(alerts.length, "alert")}.`
  );
}
