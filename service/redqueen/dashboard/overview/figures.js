// The row of figures.

import { html, setChildren, setText, svg } from "../shared/dom.js";
import { SECOND, calendar, number, roughly } from "../shared/format.js";
import { hasBriskBudget, pace } from "../shared/status.js";

const MOST_SEGMENTS = 16;

export function renderFigures(ui, state, now) {
  const { moment } = calendar(state.settings.timezone);
  const at = (time) => (time ? moment(Date.parse(time), now) : "none seen yet");
  setText(ui.rank, number(state.mean_rank));
  renderBudget(ui, state.posts_today, state.settings);
  renderAge(ui.lastPost, state.last_post_at, now);
  setText(ui.lastPostAt, at(state.last_post_at));
  renderAge(ui.lastStory, state.last_story_at, now);
  setText(ui.lastStoryAt, at(state.last_story_at));
}

function renderAge(node, time, now) {
  if (!time) return setText(node, "–");
  const age = now - Date.parse(time);
  // States come every two seconds, so a finer age would only flicker on a busy feed.
  if (age < 5 * SECOND) return setText(node, "Just now");
  setChildren(node, [html("span", {}, roughly(age)), html("small", {}, " ago")]);
}

function renderBudget(ui, posts, settings) {
  const budget = settings.posts_per_day;
  const countsByDay = budget >= 1 && !hasBriskBudget(settings);
  setText(ui.today, number(posts));
  setText(ui.budget, countsByDay ? ` of ${number(budget)}` : "");
  if (!countsByDay) return setText(ui.meter, pace(settings));
  const slots = Math.max(Math.ceil(budget), posts);
  const bars = slots <= MOST_SEGMENTS ? segments(slots, posts, budget) : bar(posts, budget);
  setChildren(ui.meter, [svg("svg", { class: "meter", "aria-hidden": true }, ...bars)]);
}

function segments(slots, posts, budget) {
  const gap = 2.5;
  const pitch = (100 + gap) / slots;
  return Array.from({ length: slots }, (_, slot) => {
    const kind = slot >= posts ? "track" : slot < budget ? "spent" : "over";
    return block(kind, slot * pitch, pitch - gap);
  });
}

function bar(posts, budget) {
  const kind = posts > Math.ceil(budget) ? "over" : "spent";
  return [block("track", 0, 100), block(kind, 0, Math.min(100, (100 * posts) / budget))];
}

function block(kind, x, width) {
  return svg("rect", { class: kind, x: `${x}%`, width: `${width}%`, height: "100%", rx: 3 });
}
