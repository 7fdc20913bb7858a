// Where a replay has got to in its recording, and how the real posts fared up to there.

import { rankRows } from "../shared/bars.js";
import { setChildren, setText } from "../shared/dom.js";
import { calendar, number, percent, plural } from "../shared/format.js";
import { replayOf } from "../shared/status.js";

export function renderReplay(ui, state) {
  const replay = replayOf(state);
  ui.replay.hidden = !replay;
  if (!replay) return;
  const { wholeDate, time } = calendar(state.settings.timezone);
  const { progress, speed, position, posts } = replay;
  const at = Date.parse(replay.recorded_at);
  setText(ui.recordedAt, `${wholeDate(at)}, ${time(at)}`);
  ui.replayProgress.value = progress;
  const underWay = `${percent(progress)} played, ${number(speed)} times as fast as it happened`;
  setText(ui.replayNote, progress < 1 ? underWay : "Played to the end");
  const ranks = {
    [`RedQueen, ${plural(posts.replay, "post")}`]: position.replay,
    [`Real, ${plural(posts.actual, "post")}`]: position.actual,
  };
  setChildren(ui.replayScores.tBodies[0], rankRows(ranks));
}
