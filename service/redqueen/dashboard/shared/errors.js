// Errors in an editor's words.

import { capitalize } from "./format.js";

/** The service's explanations begin with a field's name. These are the fields' labels here. */
const LABELS = {
  name: "Name",
  posts_per_day: "Posts a day",
  q: "Fixed price",
  timezone: "Time zone",
  quiet_hours: "Quiet hours",
  min_gap: "Minutes between",
  max_per_day: "Alerts in 24 hours",
  feed_timeout: "Silent feed",
  not_before: "Not before",
  publish_by: "At the latest",
};
const FIELD = /^(?:settings\.)?([a-z_]+)(?:\[(\d+)\])?[\w.]*: /;

// A proxy may answer anything while the service behind it restarts: only the service is believed.
export const refusedWith = (error, ...statuses) =>
  Boolean(error.detail) && statuses.includes(error.status);

export function explain(error) {
  if (error.status === null)
    return "RedQueen does not answer. Check your connection and try again.";
  const [prefix = "", field, index] = FIELD.exec(error.message) ?? [];
  const label = field === "images" && index ? `Image ${Number(index) + 1}` : LABELS[field];
  const cause = error.message.slice(prefix.length).replace(/(?<![.?!])$/, ".");
  if (label) return `${label}: ${cause}`;
  // A handle or an address keeps its spelling.
  return /^\S*[.:]\S/.test(cause) ? cause : capitalize(cause);
}
