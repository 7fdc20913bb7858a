// Web storage that may be switched off: the page then works, and remembers nothing.

const PREFIX = "redqueen.v1.";

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export function recall(key) {
  return attempt(() => sessionStorage.getItem(PREFIX + key) ?? localStorage.getItem(PREFIX + key));
}

/** Kept for this tab only, unless `lasting`. */
export function remember(key, value, { lasting }) {
  erase(key);
  attempt(() => (lasting ? localStorage : sessionStorage).setItem(PREFIX + key, value));
}

export function erase(key) {
  attempt(() => [sessionStorage, localStorage].forEach((area) => area.removeItem(PREFIX + key)));
}

/** Forgets all that was kept for this tab only. */
export function eraseTab() {
  attempt(() => {
    const ours = Object.keys(sessionStorage).filter((key) => key.startsWith(PREFIX));
    for (const key of ours) sessionStorage.removeItem(key);
  });
}
