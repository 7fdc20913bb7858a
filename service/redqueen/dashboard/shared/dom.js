// Elements are cloned or built here, and text only ever enters as text: nothing parses HTML.

import { explain } from "./errors.js";

export const byId = (id) => document.getElementById(id);

/** A copy of a template, as `root` and its elements by their `data-ref`. */
export function instantiate(id) {
  const root = document.importNode(byId(id).content.firstElementChild, true);
  const named = [...root.querySelectorAll("[data-ref]")].map((node) => [node.dataset.ref, node]);
  return { root, ...Object.fromEntries(named) };
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Rewriting equal text would drop a selection and make screen readers repeat themselves. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setChildren(node, children) {
  const same = (child, index) => child.isEqualNode(node.childNodes[index]);
  if (children.length !== node.childNodes.length || !children.every(same)) {
    node.replaceChildren(...children);
  }
}

/**
 * Returns a function that shows items, each with an `id`, as the children of `list`.
 * Rows are kept and moved, not rebuilt, so that a refresh never takes the focus away.
 * `createRow(item)` gives `{ root, show(item, index) }`.
 */
export function keyedList(list, createRow) {
  const rows = new Map();
  return (items) => {
    const focused = document.activeElement;
    const ids = new Set(items.map(({ id }) => id));
    for (const [id, row] of rows) {
      if (ids.has(id)) continue;
      row.root.remove();
      rows.delete(id);
    }
    items.forEach((item, index) => {
      if (!rows.has(item.id)) rows.set(item.id, createRow(item));
      const row = rows.get(item.id);
      const occupant = list.children[index] ?? null;
      if (occupant !== row.root) list.insertBefore(row.root, occupant);
      row.show?.(item, index);
    });
    if (focused !== document.activeElement && list.contains(focused)) focused.focus();
  };
}

export function showText(node, text) {
  setText(node, text);
  node.hidden = !text;
}

/** Whether the element that had the focus has been hidden or removed. */
export function hasLostFocus() {
  const focused = document.activeElement;
  return focused === document.body || !focused.checkVisibility();
}

/** Unlike `disabled`, this lets a button keep the keyboard's focus. */
export function setEnabled(button, enabled) {
  button.setAttribute("aria-disabled", !enabled);
}

export const isEnabled = (button) => button.getAttribute("aria-disabled") !== "true";

/** Runs `action` on a click, one at a time, and shows what went wrong. */
export function onPress(button, action) {
  button.addEventListener("click", async (event) => {
    // The second half of a double click can land on a button that has only just appeared there.
    if (event.detail > 1 || !isEnabled(button)) return;
    setEnabled(button, false);
    try {
      await action();
    } catch (error) {
      toast(explain(error));
    } finally {
      setEnabled(button, true);
    }
  });
}

/** Runs `action` when the form is sent, one at a time, and shows what went wrong in the form. */
export function onSubmit(form, action) {
  const button = form.querySelector("[type=submit]");
  const message = form.querySelector(".error");
  form.addEventListener("input", () => setText(message, ""));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (button.ariaBusy || !isEnabled(button)) return;
    button.ariaBusy = "true";
    setText(message, "");
    try {
      await action();
    } catch (error) {
      setText(message, explain(error));
    } finally {
      button.ariaBusy = null;
    }
  });
}

/** Over plain HTTP a page has no clipboard, so the text is selected for the person to copy. */
export function copyOnPress(button, node) {
  onPress(button, async () => {
    try {
      await navigator.clipboard.writeText(node.textContent);
      toast("Copied.");
    } catch {
      getSelection().selectAllChildren(node);
      toast("The text is selected. Copy it from there.");
    }
  });
}

/** Shows a Blob in an `img`, which keeps the picture once it has loaded. */
export function showBlob(image, blob) {
  const url = URL.createObjectURL(blob);
  image.onload = image.onerror = () => URL.revokeObjectURL(url);
  image.src = url;
}

let toastTimer;

export function toast(message) {
  showText(byId("toast"), message);
  clearTimeout(toastTimer);
  const readingTime = 2500 + 60 * message.length;
  toastTimer = setTimeout(() => showText(byId("toast"), ""), readingTime);
}
