import { DAY, HOUR, MINUTE, SECOND } from "../shared/format.js";

const TIME_STEPS = [
  ...[5, 10, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 4, 7, 14, 28].map((count) => count * DAY),
];

/** Round values from 0 to the first one that is at least `largest`. */
export function valueTicks(largest) {
  const top = Math.max(largest, 1);
  const magnitude = 10 ** Math.floor(Math.log10(top / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * magnitude).find((size) => top / size <= 5);
  return Array.from({ length: Math.ceil(top / step) + 1 }, (_, index) => index * step);
}

/** At most `most` times that are round on the calendar's wall clock, as { at, label }. */
export function timeTicks(start, end, most, calendar) {
  // A label with seconds is half as wide again.
  const fits = (size) => ((end - start) / size) * (size < MINUTE ? 1.5 : 1) <= most;
  const step = TIME_STEPS.find(fits) ?? TIME_STEPS.at(-1);
  const offset = calendar.offset(end);
  const ticks = [];
  for (let wall = Math.ceil((start + offset) / step) * step; wall - offset <= end; wall += step) {
    // Days begin at midnight on either side of a change to or from summer time.
    const at = wall - (step < DAY ? offset : calendar.offset(wall - offset));
    const midnight = (at + calendar.offset(at)) % DAY === 0;
    const format = midnight || step >= DAY ? "date" : step < MINUTE ? "exact" : "time";
    ticks.push({ at, label: calendar[format](at) });
  }
  return ticks;
}
