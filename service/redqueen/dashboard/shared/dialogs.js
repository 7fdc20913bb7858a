import { instantiate, setText, showText } from "./dom.js";

/** Asks before something that cannot be undone. Resolves to whether the person said `yes`. */
export function confirm({ question, consequence, quote = "", yes }) {
  const ui = instantiate("confirmation");
  setText(ui.question, question);
  setText(ui.consequence, consequence);
  showText(ui.quote, quote);
  setText(ui.yes, yes);
  // The second half of a double click can land on the button that has only just appeared there.
  ui.root.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
  return openDialog(ui.root).then((answer) => answer === "yes");
}

/** Resolves to the dialog's return value. Leaving the page closes it. */
export function openDialog(dialog) {
  const dismiss = () => dialog.close();
  document.body.append(dialog);
  dialog.showModal();
  addEventListener("hashchange", dismiss);
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      removeEventListener("hashchange", dismiss);
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}
