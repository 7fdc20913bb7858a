// Times that are yet to come, in words no more exact than the forecast is.

import { DAY, HOUR, MINUTE, SECOND, calendar, capitalize, roughly } from "./format.js";

/** Within this, a time of day would say less than a wait. */
const SOON = 10 * MINUTE;

const roundTo = (step, value) => Math.round(value / step) * step;

function wait(milliseconds) {
  const step = milliseconds < 55 * SECOND ? 5 * SECOND : MINUTE;
  return roughly(Math.max(roundTo(step, milliseconds), step));
}

/** { headline: "Around 14:10", range: "(13:20 to 15:30)" } */
export function forecastWords(forecast, timeZone, now) {
  const times = [forecast.earliest, forecast.at, forecast.latest].map(Date.parse);
  const [, at, latest] = times;
  if (at - now < 3 * SECOND) return { headline: "Any moment now", range: "" };
  const words = latest - now < SOON ? asWaits : asTimes;
  const [from, headline, to] = words(times, calendar(timeZone), now);
  return { headline: capitalize(headline), range: from === to ? "" : `(${from} to ${to})` };
}

function asWaits([earliest, at, latest], _, now) {
  return [wait(earliest - now), `in about ${wait(at - now)}`, wait(latest - now)];
}

function asTimes(times, { day, time }, now) {
  const step = times[1] - now > SOON ? 5 * MINUTE : MINUTE;
  const [earliest, at, latest] = times.map((each) => roundTo(step, each));
  if (at - now > 6 * DAY) return [day(earliest, now), `around ${day(at, now)}`, day(latest, now)];
  const itsDay = day(at, now);
  const isOneDay = day(earliest, now) === itsDay && day(latest, now) === itsDay;
  const edge = (each) => (isOneDay ? time(each) : `${day(each, now)} ${time(each)}`);
  const headline = `${itsDay === "today" ? "" : `${itsDay} `}around ${time(at)}`;
  return [earliest <= now ? "now" : edge(earliest), headline, edge(latest)];
}

/** For the drafts further down the queue: "Tuesday morning". */
export function roughTime(at, timeZone, now) {
  const { day, hour } = calendar(timeZone);
  if (at - now < HOUR) return `In about ${wait(at - now)}`;
  if (at - now > 6 * DAY) return `Around ${day(at, now)}`;
  const part = ["early morning", "morning", "afternoon", "evening"][Math.floor(hour(at) / 6)];
  const itsDay = day(at, now);
  if (itsDay === "today") return hour(at) < 6 ? "Early this morning" : `This ${part}`;
  return capitalize(`${itsDay} ${part}`);
}
