// Paces drawing, so that its cost does not grow with the rate of messages.

const PAUSE_MS = 250;
const TICK_MS = 1000;

/** Returns a function that asks for `draw` to run soon. It also runs once a second, since silence changes the page. */
export function paced(draw, signal) {
  let timer = null;
  let drawn_ms = -Infinity;
  const run = () => {
    timer = null;
    drawn_ms = performance.now();
    if (!signal.aborted) draw();
  };
  const ask = () => {
    timer ??= setTimeout(run, Math.max(0, drawn_ms + PAUSE_MS - performance.now()));
  };
  const tick = setInterval(ask, TICK_MS);
  signal.addEventListener("abort", () => clearInterval(tick));
  return ask;
}
