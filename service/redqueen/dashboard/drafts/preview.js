// The post as Bluesky will show it. The service finds the links, mentions, tags and the card.

import { html, setChildren, setText, showText } from "../shared/dom.js";
import { initial } from "../shared/format.js";
import { displayName } from "../shared/status.js";

const TYPING_PAUSE = 250;
/** Longer, so that no page is fetched for an address that is half typed. */
const CARD_PAUSE = 900;

export function createPreview(ui, account) {
  const { patientClient, id } = account;
  let text = "";
  let images = [];
  let segments = [];
  let fetched = { link: null, card: null };
  let timer;

  const firstLink = () => segments.find(({ kind }) => kind === "link")?.target;

  function render() {
    const name = account.state.drafts.publisher ?? displayName(account.state);
    setText(ui.author, name);
    setText(ui.initial, initial(name));
    setChildren(ui.previewText, marked(text, segments));
    const pictures = images.filter(({ url }) => url);
    setChildren(
      ui.previewImages,
      pictures.map(({ url, alt }) => html("img", { src: url, alt })),
    );
    renderCard(ui, !images.length && fetched.link === firstLink() ? fetched.card : null);
  }

  async function analyse({ card }) {
    const asked = text;
    // The preview is a courtesy: without an answer it shows the plain text.
    const answer = await patientClient.previewDraft(id, asked, { card }).catch(() => null);
    if (!answer || asked !== text) return;
    segments = answer.segments;
    if (card) fetched = { link: firstLink(), card: answer.card };
    render();
    if (firstLink() && fetched.link !== firstLink() && !images.length) later(CARD_PAUSE, true);
  }

  function later(pause, card) {
    clearTimeout(timer);
    timer = setTimeout(analyse, pause, { card });
  }

  return (nextText, nextImages) => {
    const hasChanged = nextText !== text || nextImages.length !== images.length;
    [text, images] = [nextText, nextImages];
    if (!text) segments = [];
    else if (hasChanged) later(TYPING_PAUSE, false);
    render();
  };
}

/** Segments of an older text hold as far as the two agree, so the marks do not flicker. */
function marked(text, segments) {
  const nodes = [];
  let done = 0;
  for (const segment of segments) {
    if (!text.startsWith(segment.text, done)) break;
    nodes.push(html(segment.kind === "text" ? "span" : "mark", {}, segment.text));
    done += segment.text.length;
  }
  return done < text.length ? [...nodes, html("span", {}, text.slice(done))] : nodes;
}

function renderCard(ui, card) {
  ui.card.hidden = !card;
  if (!card) return;
  ui.cardImage.hidden = !card.image;
  if (card.image && ui.cardImage.src !== card.image) ui.cardImage.src = card.image;
  showText(ui.cardTitle, card.title);
  showText(ui.cardDescription, card.description);
  setText(ui.cardHost, card.url.split("/")[2] ?? "");
}
