// From a handle to a watched account, in two steps. Nothing is created before the second ends.

import { NIGHT, listZones } from "../settings/form.js";
import { instantiate, onPress, onSubmit, setText, toast } from "../shared/dom.js";
import { refusedWith } from "../shared/errors.js";
import { LOCAL_ZONE, calendar, plural } from "../shared/format.js";

export function addAccountPage({ patientClient: client, onAdded }) {
  const ui = instantiate("add-account");
  const fields = ui.paceForm.elements;
  let account;

  function showStep(step, focused) {
    for (const each of [ui.first, ui.second]) each.hidden = each !== step;
    focused.focus();
  }

  async function isWatchedAlready({ id }) {
    try {
      return Boolean(await client.source(id));
    } catch (error) {
      if (refusedWith(error, 404)) return false;
      throw error;
    }
  }

  onSubmit(ui.handleForm, async () => {
    account = await client.lookUpAccount(ui.handle.value.trim());
    // The second step would overwrite its settings.
    if (await isWatchedAlready(account)) {
      toast(`RedQueen already watches @${account.handle}.`);
      return onAdded(account.id);
    }
    const audience = account.followers ? `, with ${plural(account.followers, "follower")}` : "";
    setText(ui.found, `Found @${account.handle}${audience}. You can change all this later.`);
    showStep(ui.second, ui.secondTitle);
  });

  onSubmit(ui.paceForm, async () => {
    const settings = {
      posts_per_day: fields.posts_per_day.valueAsNumber,
      timezone: fields.timezone.value.trim(),
      quiet_hours: fields.nights.checked ? [NIGHT] : [],
      policy: fields.policy.value,
    };
    onAdded((await client.addSource(account.id, { settings })).id);
  });

  onPress(ui.back, () => showStep(ui.first, ui.handle));
  onPress(ui.simulate, async () => {
    const { broadcaster } = await client.startSimulation();
    // In a zone that the service does not know, the simulation keeps UTC.
    await client.updateSettings(broadcaster, { timezone: LOCAL_ZONE }).catch(() => {});
    onAdded(broadcaster);
  });

  const time = (text) => calendar("UTC").time(Date.parse(`2000-01-01T${text}Z`));
  setText(ui.nights, `Quiet nights: no alerts from ${time(NIGHT.from)} to ${time(NIGHT.to)}`);
  fields.timezone.value = LOCAL_ZONE;
  listZones(ui.zones);
  return ui;
}
