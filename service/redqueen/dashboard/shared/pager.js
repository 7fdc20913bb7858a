import { setEnabled } from "./dom.js";

/** Steps back and forth through a cursor-paged route, so that only one page is ever polled. */
export function createPager({ root, back, forward, onTurn }) {
  const trail = [null];
  let nextCursor = null;

  function turn(move) {
    move();
    nextCursor = null;
    onTurn();
  }

  back.addEventListener("click", () => trail.length > 1 && turn(() => trail.pop()));
  forward.addEventListener("click", () => nextCursor && turn(() => trail.push(nextCursor)));

  return {
    pageNumber: () => trail.length,

    /** The items under `key` of the current page, or null if the page was turned meanwhile. */
    async load(fetchPage, key) {
      const cursor = trail.at(-1);
      const page = await fetchPage(cursor);
      if (cursor !== trail.at(-1)) return null;
      if (!page[key].length && trail.length > 1) {
        turn(() => trail.pop());
        return null;
      }
      nextCursor = page.next_cursor;
      root.hidden = trail.length === 1 && !nextCursor;
      setEnabled(back, trail.length > 1);
      setEnabled(forward, Boolean(nextCursor));
      return page[key];
    },
  };
}
