// Keeping the page up to date, and noticing when the daemon stops answering.
import { load } from "./daemon.js";
import { redraw, state } from "./state.js";

const EVERY_MS = 1500;
const SILENT_AFTER_MS = 6500; // with the pause before it, a hung daemon shows in eight seconds

// The daemon's wall clock in seconds, which goes on between its answers. This device's may differ.
export const daemonTime = () => state.known.scene.time + (Date.now() - state.heardAt) / 1000;

export async function look() {
  const options = { patienceMs: SILENT_AFTER_MS };
  try {
    await Promise.all([
      load("scene", options).then(() => {
        state.heardAt = Date.now();
      }),
      load("status", options),
      load("pulse", options),
    ]);
    state.silence = null;
  } catch (error) {
    state.silence = error.message;
  }
  redraw();
}

// A hidden tab gets no animation frames, and so costs the Pi nothing. What a tab asks for itself is
// not waited for, so that a slow answer to it cannot hide a silence.
export function keepLooking(afterEach) {
  const again = async () => {
    const wasSilent = Boolean(state.silence);
    await look();
    if (!state.silence) afterEach(wasSilent);
    setTimeout(() => requestAnimationFrame(again), EVERY_MS);
  };
  again();
}
