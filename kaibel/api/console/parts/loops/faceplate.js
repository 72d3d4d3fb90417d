// The faceplate of one output, with its loop if it has one.

import { action } from "../../toolkit/controls.js";
import { facts, fill, h } from "../../toolkit/dom.js";
import { number, quantity, symbol, words } from "../../toolkit/format.js";
import { field, form } from "../../toolkit/forms.js";
import { withQuery } from "../../toolkit/service/http.js";
import { gauge, reading } from "../../toolkit/indicators.js";
import { can } from "../../toolkit/service/session.js";
import { displayOf, toShown, toStored } from "../../toolkit/units.js";
import { markOn } from "../alarms.js";
import { errorGauge, measured, modeBadge, remarks } from "./status.js";
import {
  allOutputs,
  largeError,
  largeMove,
  setMode,
  setOutput,
  setSetpoint,
  setTuning,
  switchOutput,
  unitOf,
} from "./commands.js";
import { smallTrend } from "./faceplate-trend.js";

export function faceplate(scope, tag, ...tools) {
  const { rig } = scope;
  const [status, about, values, entries] = [
    h("div.row"),
    h("p.muted"),
    h("div.values"),
    h("div.stack"),
  ];
  // Under the controls, so that they never move as it comes and goes.
  const footnote = h("p.muted");
  const trendLink = h("a", "Open in Trends");
  const lanes = (state) => lanesOf(rig, state, tag);
  let wiring;

  scope.onState((state) => {
    const loop = state.loops[tag];
    fill(status, markOn(state, tag), loop && [remarks(loop), modeBadge(loop)]);
    fill(about, rig.tags[tag].description, loop && `; controls ${loop.sensor}`);
    fill(values, loop ? loopValues(loop, state, tag) : outputValues(state, tag));
    fill(footnote, permissive(rig, state, tag) || (loop && difference(loop, state)));
    // Rebuilt only with the set of loops, so that nothing half typed is lost.
    if (wiring !== `${state.loop_set}`) {
      wiring = `${state.loop_set}`;
      entries.replaceChildren(
        ...[loop ? loopEntries(scope, tag, loop) : outputEntry(tag)].flat().filter(Boolean),
      );
      trendLink.href = withQuery("#/trends", { tag: lanes(state).flatMap((lane) => lane.tags) });
    }
    entries.dataset.mode = loop?.mode ?? "manual";
    const { value, quality } = state.tags[tag];
    const chosen = loop ? loop.mode : quality === "good" && (value ? "on" : "off");
    for (const choice of entries.querySelectorAll("[data-choice]")) {
      choice.setAttribute("aria-pressed", choice.dataset.choice === chosen);
    }
    const tuned = entries.querySelector(".tuned");
    if (tuned) fill(tuned, tuningText(loop, tag));
  });

  return h(
    "section.card.faceplate",
    { "aria-label": tag },
    h("div", h("div.card-head", h("h2", tag), h("div.row", status, tools)), about),
    values,
    smallTrend(scope, lanes),
    entries,
    footnote,
    trendLink,
  );
}

function lanesOf(rig, state, tag) {
  const loop = state.loops[tag];
  const output = { tags: [tag], unit: displayOf(tag), least: largeMove(tag), share: 1 };
  if (!loop) return [output];
  // The setpoint is in the terms of the loop's own sensor, so it is not drawn against a spare.
  const { setpoint_tag: setpoint } = rig.loops[tag] ?? rig.loop_sets[state.loop_set][tag];
  return [
    {
      tags: loop.on_spare ? [loop.sensor] : [loop.sensor, setpoint],
      unit: unitOf(loop),
      least: largeError(loop) / 2,
      share: 0.62,
    },
    { ...output, share: 0.38 },
  ];
}

function loopValues(loop, { tags, fresh }, tag) {
  const setpoint = { value: loop.setpoint, unit: unitOf(loop), quality: fresh ? "good" : "stale" };
  return [
    facts([
      ["Value", measured(loop)],
      ["Setpoint", reading(setpoint)],
      ["Output", reading(tags[tag])],
    ]),
    errorGauge(loop),
  ];
}

function permissive(rig, { tags }, tag) {
  const needed = rig.outputs[tag]?.needs;
  const isHeld = needed && !tags[needed].value;
  return isHeld && `${tag} is held at its safe value until ${needed} is on.`;
}

function difference(loop, { tags }) {
  const raw = tags[loop.sensor].value;
  const differs =
    raw !== null && loop.measurement !== null && Math.abs(raw - loop.measurement) > 0.1;
  const why = loop.on_spare ? "scaled to the failed sensor" : "corrected for pressure";
  return differs && `${loop.sensor} reads ${quantity(raw, unitOf(loop))}; the value is ${why}.`;
}

function outputValues({ tags }, tag) {
  const { min, max, safe, operating_point: target } = allOutputs()[tag];
  const fixed = (value) => reading({ value, unit: displayOf(tag) });
  return [
    facts([
      ["Output", reading(tags[tag])],
      ["Operating point", fixed(target)],
      safe !== undefined && ["Safe value", fixed(safe)],
    ]),
    tags[tag].unit !== "bool" && gauge({ ...tags[tag], min, max, target }),
  ];
}

function loopEntries(scope, tag, loop) {
  const choice = (mode) => action(words(mode), () => setMode(tag, mode), { "data-choice": mode });
  const range = [loop.setpoint_min, loop.setpoint_max];
  return [
    can("operator") &&
      h("div.segments", { role: "group", "aria-label": "Mode" }, choice("auto"), choice("manual")),
    entry("New setpoint", unitOf(loop), range, (value) => setSetpoint(tag, value)),
    can("operator") && h("div.in-manual", outputEntry(tag)),
    tuning(scope, tag),
  ];
}

function outputEntry(tag) {
  const { min, max } = allOutputs()[tag];
  if (displayOf(tag).stored !== "bool")
    return entry("New output", displayOf(tag), [min, max], (value) => setOutput(tag, value));
  const choice = (word) =>
    action(words(word), () => switchOutput(tag, word === "on"), { "data-choice": word });
  const group = { role: "group", "aria-label": "Switch" };
  return can("operator") && h("div.segments", group, choice("on"), choice("off"));
}

/** What is typed is in the unit shown, and `send` gets it in the stored one. */
function entry(label, unit, range, send) {
  const written = range.map((limit) => number(toShown(limit, unit)));
  const placeholder = written.join(" to ");
  const input = field("value", label, { type: "number", unit: symbol(unit), placeholder });
  // A limit that was rounded to be shown may lie just outside the range.
  const limitAt = (value) => range.find((_, n) => +written[n].replace("−", "-") === value);
  return form({
    class: "inline",
    verb: "Set",
    fields: input,
    async submit({ value }) {
      const stored = toStored(value, unit);
      const isInside = range[0] <= stored && stored <= range[1];
      if (await send(isInside ? stored : (limitAt(value) ?? stored))) input.control.value = "";
    },
  });
}

/** A gain keeps the stored units, which are named wherever others are shown. */
function gainUnit(loop, tag) {
  const [output, sensor] = [displayOf(tag), unitOf(loop)];
  const isConverted = output.factor !== 1 || sensor.factor !== 1;
  return isConverted ? `${output.stored} per ${sensor.stored}` : "";
}

function tuningText(loop, tag) {
  const gain = `${number(loop.gain)} ${gainUnit(loop, tag)}`.trim();
  return `gain ${gain}, integral time ${number(loop.integral_time_s)} s`;
}

function tuning(scope, tag) {
  const summary = ["Tuning: ", h("span.tuned")];
  if (!can("engineer")) return h("p.muted", summary);
  const fields = [
    field("gain", "Gain", { type: "number", unit: gainUnit(scope.state().loops[tag], tag) }),
    field("integral_time_s", "Integral time", { type: "number", unit: "s" }),
  ];
  const ontoggle = () => {
    for (const { control } of fields) control.value = scope.state().loops[tag][control.name];
  };
  const submit = (values) => setTuning(tag, values);
  return h(
    "details",
    { ontoggle },
    h("summary", summary),
    form({ role: "engineer", class: "inline", verb: "Retune", fields, submit }),
  );
}
