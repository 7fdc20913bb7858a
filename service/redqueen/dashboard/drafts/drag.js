// Dragging a row of a list by its grip, with a mouse or a finger.

const EDGE = 90;

/** `onDrop(index)` gets the row's new place, or its old one if the drag was called off. */
export function makeDraggable(row, grip, { onLift, onDrop }) {
  grip.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    event.preventDefault();
    const drag = new AbortController();
    const place = () => [...row.parentNode.children].indexOf(row);
    const from = place();
    let y = event.clientY;

    function follow() {
      if (drag.signal.aborted) return;
      if (y !== event.clientY) scrollBy(0, y < EDGE ? -12 : y > innerHeight - EDGE / 2 ? 12 : 0);
      // The neighbours move and not the row, which would lose the finger that holds it.
      const { previousElementSibling: above, nextElementSibling: below } = row;
      if (above && y < middle(above)) row.after(above);
      else if (below && y > middle(below)) row.before(below);
      requestAnimationFrame(follow);
    }

    function end(index) {
      drag.abort();
      row.classList.remove("lifted");
      onDrop(index);
    }

    const listen = (type, listener) => addEventListener(type, listener, { signal: drag.signal });
    listen("pointermove", ({ clientY }) => (y = clientY));
    listen("pointerup", () => end(place()));
    listen("pointercancel", () => end(from));
    listen("keydown", ({ key }) => key === "Escape" && end(from));
    row.classList.add("lifted");
    onLift();
    follow();
  });
}

function middle(node) {
  const { top, bottom } = node.getBoundingClientRect();
  return (top + bottom) / 2;
}
