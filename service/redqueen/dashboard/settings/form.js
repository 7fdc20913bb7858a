// The settings form. It follows the service until it is edited, and sends only what was changed.

import { html, instantiate, isEnabled, setEnabled, setText, toast } from "../shared/dom.js";

const LOCAL_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const NIGHT = { from: "22:00", to: "07:00" };

export function createSettingsForm(ui, save) {
  const form = ui.settings;
  const fields = form.elements;
  const periods = new Map();
  let state;
  /** The settings that the form was filled from, and how it read straight afterwards. */
  let filledFrom = null;
  let untouched = null;

  function fill() {
    const { settings } = state;
    fields.unit.value = settings.q === null ? "posts_per_day" : "q";
    fields.amount.value = settings.q ?? settings.posts_per_day;
    fields.policy.value = settings.policy;
    fields.timezone.value = settings.timezone;
    fields.min_gap.value = settings.min_gap ? Number((settings.min_gap / 60).toPrecision(6)) : "";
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
      [fields.unit.value]: optional(fields.amount),
      policy: fields.policy.value,
      timezone: fields.timezone.value.trim(),
      quiet_hours: [...periods.values()].map(readPeriod),
      min_gap: optional(fields.min_gap, 60),
      max_per_day: optional(fields.max_per_day),
    };
  }

  function changes() {
    const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(untouched[name]);
    return Object.fromEntries(Object.entries(read()).filter(differs));
  }

  const isDirty = () => untouched !== null && Object.keys(changes()).length > 0;

  function edited() {
    setText(ui.settingsError, "");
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

  async function submit(event) {
    event.preventDefault();
    if (!isEnabled(ui.save)) return;
    setEnabled(ui.save, false);
    try {
      await save(changes());
      fill();
      toast("Settings saved.");
    } catch (error) {
      setEnabled(ui.save, true);
      setText(ui.settingsError, error.message);
    }
  }

  form.addEventListener("submit", submit);
  form.addEventListener("input", edited);
  fields.unit.addEventListener("change", () => {
    // 3 posts a day and a q of 3 are worlds apart, so the number never carries over.
    const inForce = state.settings.q ?? (state.q && Number(state.q.toPrecision(3)));
    const amount = fields.unit.value === "q" ? inForce : state.settings.posts_per_day;
    fields.amount.value = amount ?? "";
    edited();
  });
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
    fill();
  });
  setText(ui.useLocalZone, `Use ${LOCAL_ZONE}`);
  const zones = new Set(["UTC", ...Intl.supportedValuesOf("timeZone")]);
  ui.zones.append(...[...zones].map((value) => html("option", { value })));

  return {
    show(next) {
      state = next;
      if (JSON.stringify(state.settings) !== filledFrom && !isDirty()) fill();
    },
  };
}

/** The service also takes 7:00 and 24:00, which a time field would show as empty. */
const asTimeInput = (time) => (time === "24:00" ? "00:00" : time.padStart(5, "0"));

const dayBoxes = (period) => [...period.days.querySelectorAll("input")];

function readPeriod(period) {
  const days = dayBoxes(period).flatMap((box) => (box.checked ? [box.value] : []));
  return { from: period.from.value, to: period.to.value, ...(days.length < 7 && { days }) };
}
