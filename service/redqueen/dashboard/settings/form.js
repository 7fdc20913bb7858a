// The settings form. It follows the service until it is edited, and sends only what was changed.

import { html, instantiate, onSubmit, setEnabled, setText, toast } from "../shared/dom.js";
import { LOCAL_ZONE } from "../shared/format.js";

export const NIGHT = { from: "22:00", to: "07:00" };

export function listZones(datalist) {
  const zones = new Set(["UTC", ...Intl.supportedValuesOf("timeZone")]);
  datalist.append(...[...zones].map((value) => html("option", { value })));
}

export function createSettingsForm(ui, save) {
  const form = ui.form;
  const fields = form.elements;
  const periods = new Map();
  let state;
  /** The settings that the form was filled from, and how it read straight afterwards. */
  let filledFrom = null;
  let untouched = null;

  function fill() {
    const { settings } = state;
    fields.display_name.value = settings.name === state.id ? "" : settings.name;
    fields.posts_per_day.value = settings.posts_per_day ?? "";
    fields.q.value = settings.q === null ? "" : briefly(settings.q);
    fields.policy.value = settings.policy;
    fields.timezone.value = settings.timezone;
    fields.min_gap.value = inUnits(settings.min_gap, 60);
    fields.feed_timeout.value = inUnits(settings.feed_timeout, 3600);
    fields.max_per_day.value = settings.max_per_day ?? "";
    periods.clear();
    ui.periods.replaceChildren();
    settings.quiet_hours.forEach(addPeriod);
    filledFrom = JSON.stringify(settings);
    untouched = read();
    edited();
  }

  function read() {
    const optional = ({ value }, factor = 1) => (value === "" ? null : value * factor);
    return {
      name: fields.display_name.value.trim() || null,
      ...(fields.q.value ? { q: +fields.q.value } : { posts_per_day: +fields.posts_per_day.value }),
      policy: fields.policy.value,
      timezone: fields.timezone.value.trim(),
      quiet_hours: [...periods.values()].map(readPeriod),
      min_gap: optional(fields.min_gap, 60),
      max_per_day: optional(fields.max_per_day),
      feed_timeout: optional(fields.feed_timeout, 3600),
    };
  }

  function changes() {
    const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(untouched[name]);
    return Object.fromEntries(Object.entries(read()).filter(differs));
  }

  const isDirty = () => untouched !== null && Object.keys(changes()).length > 0;

  function edited() {
    fields.posts_per_day.required = !fields.q.value;
    ui.priceNote.hidden = !fields.q.value;
    setEnabled(ui.save, isDirty());
    ui.discard.hidden = !isDirty();
    ui.useLocalZone.hidden = fields.timezone.value === LOCAL_ZONE;
    for (const period of periods.values()) {
      const [monday] = dayBoxes(period);
      monday.setCustomValidity(readPeriod(period).days?.length === 0 ? "Choose a day." : "");
    }
  }

  function addPeriod({ from, to, days }) {
    const period = instantiate("quiet-period");
    period.from.value = asTimeInput(from);
    period.to.value = asTimeInput(to);
    // A period from Sunday 24:00 starts on Monday.
    const daysLater = from === "24:00" ? 1 : 0;
    dayBoxes(period).forEach((box, day, week) => {
      box.checked = !days || days.includes(week.at(day - daysLater).value);
    });
    period.remove.addEventListener("click", () => {
      periods.delete(period.root);
      period.root.remove();
      ui.addPeriod.focus();
      edited();
    });
    periods.set(period.root, period);
    ui.periods.append(period.root);
    return period;
  }

  onSubmit(form, async () => {
    await save(changes());
    fill();
    toast("Settings saved.");
  });
  // A budget and a price replace each other.
  fields.posts_per_day.addEventListener("input", () => (fields.q.value = ""));
  fields.q.addEventListener("input", () => (fields.posts_per_day.value = ""));
  form.addEventListener("input", edited);
  ui.addPeriod.addEventListener("click", () => {
    addPeriod(NIGHT).from.focus();
    edited();
  });
  ui.useLocalZone.addEventListener("click", () => {
    fields.timezone.value = LOCAL_ZONE;
    ui.save.focus({ preventScroll: true });
    edited();
  });
  ui.discard.addEventListener("click", () => {
    ui.save.focus();
    setText(ui.formError, "");
    fill();
  });
  setText(ui.useLocalZone, `Use ${LOCAL_ZONE}`);
  listZones(ui.zones);

  return {
    show(next) {
      state = next;
      if (JSON.stringify(state.settings) !== filledFrom && !isDirty()) fill();
    },
  };
}

const inUnits = (seconds, unit) => (seconds ? Number((seconds / unit).toPrecision(6)) : "");

/** Three digits. The exact value stands until the field is edited. */
const briefly = (q) => (q >= 1e5 ? q.toExponential(2) : Number(q.toPrecision(3)));

/** The service also takes 7:00 and 24:00, which a time field would show as empty. */
const asTimeInput = (time) => (time === "24:00" ? "00:00" : time.padStart(5, "0"));

const dayBoxes = (period) => [...period.days.querySelectorAll("input")];

function readPeriod(period) {
  const days = dayBoxes(period).flatMap((box) => (box.checked ? [box.value] : []));
  return { from: period.from.value, to: period.to.value, ...(days.length < 7 && { days }) };
}
