const HIDDEN_INTERVAL = 30_000;
const RETRY_INTERVAL = 2_000;
/** Waiting this many times as long as an answer took keeps a busy service from being piled on. */
const REST_FACTOR = 5;

/**
 * Calls `load` at once and then every `every()` ms, never twice at a time, until `signal` aborts.
 * A hidden tab polls slowly if `whileHidden`, and otherwise not at all.
 * Returns a function that asks for a load now.
 */
export function poll(load, { every, whileHidden = false, signal, onError }) {
  let timer;
  let running = false;
  let wanted = false;

  async function run() {
    clearTimeout(timer);
    wanted = running;
    if (running || signal.aborted || (document.hidden && !whileHidden)) return;
    running = true;
    const started = performance.now();
    let delay;
    try {
      await load();
      delay = Math.max(every(), Math.min(REST_FACTOR * (performance.now() - started), 30_000));
    } catch (error) {
      if (!signal.aborted) onError(error);
      delay = Math.max(RETRY_INTERVAL, (error.retryAfter ?? 0) * 1000);
    }
    running = false;
    if (document.hidden) delay = Math.max(delay, HIDDEN_INTERVAL);
    timer = setTimeout(run, wanted ? 0 : delay);
  }

  document.addEventListener("visibilitychange", () => document.hidden || run(), { signal });
  addEventListener("online", run, { signal });
  queueMicrotask(run);
  return run;
}
