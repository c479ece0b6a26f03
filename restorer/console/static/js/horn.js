// The alarm's sound. It repeats until the alarm is acknowledged or silenced, however many alarms come.

import { preferences } from "./preferences.js";
import { change, state } from "./store.js";

const REPEAT_MS = 8000;
const TONES_HZ = { high: [988, 740, 988, 740], medium: [660, 660] };
const TONE_S = 0.18;
let audio = null;
let soundedAt = -Infinity;

export const isSounding = () => preferences.sound && state.alarms.sounding > state.silenced;

/** Browsers allow sound only once the user has touched the page. */
export const isMuted = () => preferences.sound && audio?.state !== "running";

export const silence = () => change({ silenced: state.alarms.sounding });

export function sound() {
  if (!isSounding()) soundedAt = -Infinity;
  if (!isSounding() || isMuted() || performance.now() - soundedAt < REPEAT_MS) return;
  soundedAt = performance.now();
  const volume = new GainNode(audio, { gain: 0.2 });
  volume.connect(audio.destination);
  (TONES_HZ[state.alarms.rows[0].priority] ?? []).forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
    tone.connect(volume);
    tone.start(audio.currentTime + index * 1.3 * TONE_S);
    tone.stop(audio.currentTime + (index * 1.3 + 1) * TONE_S);
  });
}

for (const touch of ["pointerup", "keydown"])
  addEventListener(touch, () => {
    if (!isMuted()) return;
    audio ??= new AudioContext();
    audio.resume().then(() => change());
  });
