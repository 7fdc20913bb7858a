// "#/b/ID" is one account and "#/b/ID/TAB" a tab of it. "#/all" is the list, "#/add" adds an
// account, "#/own" is for those who send their own events, and anything else is the start.

const ACCOUNT = /^#\/b\/(.+?)(?:\/(drafts|channels|settings))?$/;

export function linkTo(id, tab = "overview") {
  return `#/b/${encodeURIComponent(id)}${tab === "overview" ? "" : `/${tab}`}`;
}

export function currentRoute() {
  const [, encoded, tab = "overview"] = ACCOUNT.exec(location.hash) ?? [];
  return encoded ? { id: decode(encoded), tab } : { id: null, page: location.hash.slice(2) };
}

function decode(encoded) {
  try {
    return decodeURIComponent(encoded);
  } catch {
    return encoded;
  }
}
