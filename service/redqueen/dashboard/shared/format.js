export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const LOCAL_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

const UNITS = [
  ["d", DAY],
  ["h", HOUR],
  ["min", MINUTE],
  ["s", SECOND],
];

/** The largest unit that is not zero and the one after it: [[2, "h"], [5, "min"]]. */
function durationParts(milliseconds) {
  let rest = Math.max(0, milliseconds);
  const parts = UNITS.map(([unit, size]) => {
    const count = Math.floor(rest / size);
    rest %= size;
    return [count, unit];
  });
  const first = parts.findIndex(([count, unit]) => count > 0 || unit === "s");
  return parts.slice(first, first + 2);
}

export function roughly(milliseconds) {
  const [[count, unit]] = durationParts(milliseconds);
  return `${number(count)} ${unit}`;
}

export function duration(milliseconds) {
  const [first, second] = durationParts(milliseconds);
  return (second?.[0] ? [...first, ...second] : first).join(" ");
}

export function number(value) {
  if (value >= 1e6) return value.toLocaleString([], { notation: "compact" });
  if (value < 1) return value.toLocaleString([], { maximumSignificantDigits: 2 });
  return value.toLocaleString([], { maximumFractionDigits: value < 100 ? 1 : 0 });
}

export const plural = (count, noun) =>
  `${number(count)} ${noun}${number(count) === "1" ? "" : "s"}`;

export const capitalize = (text) => text.replace(/^[a-z]/, (letter) => letter.toUpperCase());

export const initial = (name) => /[\p{L}\p{N}]/u.exec(name)?.[0].toUpperCase() ?? "•";

/** Never rounds some followers to none, or most to all. */
export function percent(share) {
  if (share > 1e-9 && share < 0.01) return "<1%";
  if (share > 0.99 && share < 1 - 1e-9) return ">99%";
  return `${Math.round(share * 100)}%`;
}

const DATE = { month: "short", day: "numeric" };
const calendars = new Map();

/** Formatters for one time zone (the device's if undefined). They take milliseconds. */
export function calendar(timeZone) {
  if (!calendars.has(timeZone)) calendars.set(timeZone, makeCalendar(knownZone(timeZone)));
  return calendars.get(timeZone);
}

function knownZone(timeZone) {
  try {
    return new Intl.DateTimeFormat([], { timeZone }).resolvedOptions().timeZone;
  } catch {
    return "UTC";
  }
}

function makeCalendar(timeZone) {
  const formatter = (options, locale = []) =>
    new Intl.DateTimeFormat(locale, { ...options, timeZone });
  const wholeDate = formatter({ dateStyle: "medium" }).format;
  const date = formatter(DATE).format;
  const time = formatter({ timeStyle: "short" }).format;
  const exact = formatter({ timeStyle: "medium" }).format;
  const weekday = formatter({ weekday: "long" }).format;
  const offsetName = formatter({ timeZoneName: "longOffset" }, "en").format;
  const dated = (format) => (at, now) => {
    if (wholeDate(at) === wholeDate(now)) return format(at);
    return `${Math.abs(at - now) > 180 * DAY ? wholeDate(at) : date(at)}, ${format(at)}`;
  };
  function offset(at) {
    const [, sign, hours = 0, minutes = 0] = /GMT(?:(.)(\d+):(\d+))?/.exec(offsetName(at));
    return (sign === "+" ? 1 : -1) * (hours * HOUR + minutes * MINUTE);
  }
  const dayNumber = (at) => Math.floor((at + offset(at)) / DAY);
  return {
    date,
    wholeDate,
    time,
    exact,
    offset,
    // These two name the date unless it is today's.
    moment: dated(time),
    exactMoment: dated(exact),
    hour: (at) => new Date(at + offset(at)).getUTCHours(),
    /** "today", "tomorrow", a weekday, or a date. */
    day(at, now) {
      const ahead = dayNumber(at) - dayNumber(now);
      if (ahead < 0 || ahead > 6) return Math.abs(ahead) > 180 ? wholeDate(at) : date(at);
      return ["today", "tomorrow"][ahead] ?? weekday(at);
    },
    // To and from the value of a datetime-local field.
    toField: (at) => new Date(at + offset(at)).toISOString().slice(0, 16),
    fromField(value) {
      const wall = Date.parse(`${value}Z`);
      return wall - offset(wall - offset(wall));
    },
  };
}
