// The alarm's five notes. A browser allows sound only after the page has been touched.

let audio;

export function maySound() {
  audio ??= new AudioContext();
  if (audio.state !== "running" && navigator.userActivation?.hasBeenActive !== false) audio.resume(); // as after a sleep
  return audio.state === "running";
}

export function sound(loudness = 0.35) {
  maySound();
  for (const start of [0, 0.22, 0.44, 0.95, 1.17]) {
    const at = audio.currentTime + start;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency: 880 });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(loudness, at, 0.008).setTargetAtTime(0, at + 0.12, 0.015);
    tone.connect(volume).connect(audio.destination);
    tone.start(at);
    tone.stop(at + 0.2);
  }
}
