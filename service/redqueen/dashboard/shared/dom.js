// Elements are cloned or built here, and text only ever enters as text: nothing parses HTML.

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

export function showText(node, text) {
  setText(node, text);
  node.hidden = !text;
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
      toast(error.message);
    } finally {
      setEnabled(button, true);
    }
  });
}

let toastTimer;

export function toast(message) {
  showText(byId("toast"), message);
  clearTimeout(toastTimer);
  const readingTime = 2500 + 60 * message.length;
  toastTimer = setTimeout(() => showText(byId("toast"), ""), readingTime);
}
