// The steps, and the QR code, that subscribe a phone to an ntfy topic.

import { copyOnPress, instantiate, setText, showBlob, toast } from "../shared/dom.js";
import { explain } from "../shared/errors.js";

const PUBLIC_SERVER = "https://ntfy.sh";
/** No letter here is easily taken for another, as the topic may be typed by hand. */
const LETTERS = "abcdefghjkmnpqrstuvwxyz23456789";

/** The topic is the only secret that ntfy asks for: this one has 79 bits. */
export function newTopicUrl(server) {
  const letter = (random) => LETTERS[random % LETTERS.length];
  const word = () => Array.from(crypto.getRandomValues(new Uint32Array(4)), letter).join("");
  return `${server.replace(/\/+$/, "")}/redqueen-${word()}-${word()}-${word()}-${word()}`;
}

export function createPairing({ client, id }, webhook) {
  const ui = instantiate("pairing");
  const { origin, host, pathname, protocol } = new URL(webhook.url);
  const slash = pathname.lastIndexOf("/");
  const server = origin + pathname.slice(0, slash);

  async function render() {
    const app = ui.android.checked;
    ui.byCode.hidden = !app;
    ui.byHand.hidden = app;
    try {
      const code = await client.webhookQrCode(id, webhook.id, { app });
      if (app === ui.android.checked) showBlob(ui.code, code);
    } catch (error) {
      toast(explain(error));
    }
  }

  ui.iphone.name = ui.android.name = `phone-${webhook.id}`;
  ui.android.checked = /Android/.test(navigator.userAgent);
  ui.appLink.href = `ntfy://${host}${pathname}${protocol === "http:" ? "?secure=false" : ""}`;
  setText(ui.topic, pathname.slice(slash + 1));
  if (server !== PUBLIC_SERVER) setText(ui.serverNote, `Choose “Use another server”: ${server}`);
  copyOnPress(ui.copy, ui.topic);
  ui.kinds.addEventListener("change", render);
  render();
  return ui.root;
}
