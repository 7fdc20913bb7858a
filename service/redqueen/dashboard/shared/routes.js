// "#/b/ID" is one broadcaster, "#/all" the list, and anything else the start.

export const linkTo = (id) => `#/b/${encodeURIComponent(id)}`;

export const wantsList = () => location.hash === "#/all";

export function routedId() {
  const [, encoded] = /^#\/b\/(.+)/.exec(location.hash) ?? [];
  try {
    return encoded ? decodeURIComponent(encoded) : null;
  } catch {
    return encoded;
  }
}
