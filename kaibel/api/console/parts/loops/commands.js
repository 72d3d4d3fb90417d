// Changes to a loop or an output. A large one must be confirmed.

import { command } from "../../toolkit/service/commands.js";
import { confirm } from "../../toolkit/dialogs.js";
import { number, quantity } from "../../toolkit/format.js";
import { latest } from "../../toolkit/service/live.js";
import { session } from "../../toolkit/service/session.js";
import { displayOf } from "../../toolkit/units.js";

const LARGE_ERROR = { "°C": 2, "%": 10 };
const LARGE_SHARE_OF_RANGE = 0.1;
const LARGE_SHARE_OF_USUAL = 0.25;
const LARGE_TUNING_FACTOR = 2;

const loopPath = (name, what) => `/api/loops/${encodeURIComponent(name)}/${what}`;

export const unitOf = (loop) => displayOf(loop.sensor);

/** The column's actuators, and then the lab's own outputs. */
export const allOutputs = () => ({ ...session.rig.actuators, ...session.rig.outputs });

export function largeError(loop) {
  const range = loop.setpoint_max - loop.setpoint_min;
  return LARGE_ERROR[unitOf(loop).stored] ?? LARGE_SHARE_OF_RANGE * range;
}

/** A funnel works in a small part of its range, so its operating point counts too. */
export function largeMove(tag) {
  const { min, max, operating_point: usual } = allOutputs()[tag];
  const ofUsual = LARGE_SHARE_OF_USUAL * (usual - min) || Infinity;
  return Math.min(LARGE_SHARE_OF_RANGE * (max - min), ofUsual);
}

// Each resolves to the service's answer, or to false if the operator cancelled.

export async function setSetpoint(name, value) {
  const loop = latest().loops[name];
  const isLarge = Math.abs(value - loop.setpoint) > largeError(loop);
  const isPossible = loop.setpoint_min <= value && value <= loop.setpoint_max;
  const what = `the setpoint of ${name}`;
  if (isLarge && isPossible && !(await confirmMove(what, loop.setpoint, value, unitOf(loop))))
    return false;
  return command("PUT", loopPath(name, "setpoint"), { value });
}

export async function setOutput(tag, value) {
  const { value: old, display: unit } = latest().tags[tag];
  const { min, max } = allOutputs()[tag];
  const isLarge = old === null || Math.abs(value - old) > largeMove(tag);
  const isPossible = min <= value && value <= max;
  if (isLarge && isPossible && !(await confirmMove(tag, old, value, unit))) return false;
  return command("PUT", `/api/outputs/${encodeURIComponent(tag)}`, { value });
}

export async function switchOutput(tag, isOn) {
  const word = isOn ? "on" : "off";
  const text = session.rig.tags[tag].description;
  if (!(await confirm({ title: `Switch ${tag} ${word}?`, text, verb: `Switch ${word}` })))
    return false;
  return command("PUT", `/api/outputs/${encodeURIComponent(tag)}`, { value: Number(isOn) });
}

export async function setMode(name, mode) {
  const loop = latest().loops[name];
  if (mode === loop.mode) return false;
  const isFar =
    loop.measurement !== null && Math.abs(loop.measurement - loop.setpoint) > largeError(loop);
  const [now, wanted] = [loop.measurement, loop.setpoint].map((v) => quantity(v, unitOf(loop)));
  const question = {
    title: "Far from the setpoint",
    text: `In auto, ${name} will drive ${loop.sensor} from ${now} to ${wanted}.`,
    verb: "Switch to auto",
  };
  if (mode === "auto" && isFar && !(await confirm(question))) return false;
  return command("PUT", loopPath(name, "mode"), { mode });
}

export async function setTuning(name, tuning) {
  const loop = latest().loops[name];
  const factors = [tuning.gain / loop.gain, tuning.integral_time_s / loop.integral_time_s];
  const isLarge = factors.some((f) => f > 0 && Math.max(f, 1 / f) > LARGE_TUNING_FACTOR);
  const change = (key) => `from ${number(loop[key])} to ${number(tuning[key])}`;
  const question = {
    title: "A large change of tuning",
    text: `The gain of ${name} goes ${change("gain")}, and its integral time ${change("integral_time_s")} s.`,
    verb: "Retune",
  };
  if (isLarge && !(await confirm(question))) return false;
  return command("PUT", loopPath(name, "tuning"), tuning);
}

function confirmMove(what, old, value, unit) {
  const text = `Change ${what} from ${quantity(old, unit)} to ${quantity(value, unit)}?`;
  return confirm({ title: "A large change", text, verb: "Make the change" });
}
