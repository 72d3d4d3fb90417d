// Alarm annunciation outside the page: the tab's title and a horn.

import { needsAcknowledging } from "../parts/alarms.js";
import { latest, subscribe } from "../toolkit/service/live.js";

const KEY = "kaibel.horn";
const HORN_EVERY_MS = 4000;
const BEEPS = { critical: 4, high: 3, medium: 2, low: 1 };
let pageTitle, audio;

export const isHornOn = () => localStorage.getItem(KEY) === "on";

export function toggleHorn() {
  localStorage.setItem(KEY, isHornOn() ? "off" : "on");
  if (isHornOn()) beep(1);
}

export function setPageTitle(title) {
  pageTitle = title;
  retitle(latest());
}

function retitle(state) {
  if (!pageTitle) return;
  const count = state.alarms.filter(needsAcknowledging).length;
  const isTripped = state.plant_state === "tripped";
  const flag = !state.fresh ? "STALE · " : isTripped ? "TRIPPED · " : "";
  const title = `${count ? `(${count}) ` : ""}${flag}${pageTitle} · kaibel`;
  if (document.title !== title) document.title = title;
}

function beep(count) {
  // A browser stays silent until the page has been touched.
  if (navigator.userActivation?.hasBeenActive === false) return;
  audio ??= new AudioContext();
  const volume = new GainNode(audio, { gain: 0.2 });
  volume.connect(audio.destination);
  for (let index = 0; index < count; index++) {
    const tone = new OscillatorNode(audio, { frequency: 880 });
    tone.connect(volume);
    tone.start(audio.currentTime + 0.25 * index);
    tone.stop(audio.currentTime + 0.25 * index + 0.15);
  }
}

subscribe(retitle);
setInterval(() => {
  const state = latest();
  if (!state || !isHornOn()) return;
  const alarm = state.alarms.find((each) => each.status === "unacknowledged");
  if (alarm || !state.fresh) beep(BEEPS[alarm?.priority ?? "high"]);
}, HORN_EVERY_MS);
