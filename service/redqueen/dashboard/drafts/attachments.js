// A draft's images while it is being written: new files, and stored ones that it keeps.

import { instantiate, keyedList, setEnabled, setText } from "../shared/dom.js";

const MOST_IMAGES = 4;
const MOST_BYTES = 20_000_000;
/** What fits into one request, as base64. */
const MOST_BYTES_TOGETHER = 24_000_000;

export function createAttachments(ui, { onChange }) {
  /** Each is { id, alt, url } with a new file's `data`, or a stored image's index in `keep`. */
  let images = [];
  let count = 0;
  const showRows = keyedList(ui.attachments, createRow);

  function set(next) {
    for (const image of images) if (!next.includes(image)) URL.revokeObjectURL(image.url);
    images = next;
    showRows(images);
    setEnabled(ui.attach, images.length < MOST_IMAGES);
    onChange();
  }

  function createRow(image) {
    const row = instantiate("attachment");
    row.alt.value = image.alt;
    row.alt.addEventListener("input", () => (image.alt = row.alt.value));
    // Enter here would queue the draft before the other images are described.
    row.alt.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
    row.remove.addEventListener("click", () => {
      set(images.filter((other) => other !== image));
      ui.attach.focus();
    });
    function show(_, index) {
      if (image.url && row.image.src !== image.url) row.image.src = image.url;
      setText(row.label, `Alt text of image ${index + 1}`);
      row.remove.ariaLabel = `Remove image ${index + 1}`;
    }
    return { root: row.root, show };
  }

  function refusal(file) {
    const together = images.reduce((sum, { data }) => sum + (data?.size ?? 0), file.size);
    if (images.length === MOST_IMAGES) return "A post takes up to four images.";
    if (!ui.files.accept.split(",").includes(file.type)) {
      return `“${file.name}” is not a JPEG, PNG, WebP, GIF or AVIF image.`;
    }
    if (file.size > MOST_BYTES) return `“${file.name}” is over 20 MB.`;
    return together > MOST_BYTES_TOGETHER ? "Together, these images are over 24 MB." : "";
  }

  function add(files) {
    const refusals = new Set();
    for (const data of files) {
      const why = refusal(data);
      if (why) refusals.add(why);
      else set([...images, { id: count++, data, alt: "", url: URL.createObjectURL(data) }]);
    }
    setText(ui.error, [...refusals].join(" "));
  }

  function addFrom(event, transfer) {
    if (!transfer.files.length) return;
    event.preventDefault();
    add(transfer.files);
  }

  ui.attach.addEventListener("click", () => images.length < MOST_IMAGES && ui.files.click());
  ui.files.addEventListener("change", () => {
    add(ui.files.files);
    ui.files.value = "";
  });
  ui.text.addEventListener("paste", (event) => {
    // Word and Excel put a picture of the copied text beside it.
    if (!event.clipboardData.types.includes("text/plain")) addFrom(event, event.clipboardData);
  });
  ui.root.addEventListener("dragover", (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
  ui.root.addEventListener("drop", (event) => addFrom(event, event.dataTransfer));

  return {
    list: () => images,
    clear: () => set([]),
    /** `fetchImage(index)` gives a stored image as a Blob. */
    keep(stored, fetchImage) {
      set(stored.map(({ alt }, keep) => ({ id: count++, keep, alt })));
      images.forEach(async (image) => {
        const blob = await fetchImage(image.keep).catch(() => null);
        if (!blob || !images.includes(image)) return;
        image.url = URL.createObjectURL(blob);
        set(images);
      });
    },
  };
}
