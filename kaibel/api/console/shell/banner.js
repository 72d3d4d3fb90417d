// The line under the top bar: the most urgent alarm, or why nothing can be trusted.

import { acknowledge, isListed, needsAcknowledging, priorityMark } from "../parts/alarms.js";
import { action } from "../toolkit/controls.js";
import { fill, h } from "../toolkit/dom.js";
import { time } from "../toolkit/format.js";
import { isConnected, subscribe } from "../toolkit/service/live.js";

export function banner() {
  const message = h("div.message", { role: "alert" });
  const tools = h("div.row");
  const element = h("section.banner", { "aria-label": "Most urgent alarm" }, message, tools);
  subscribe((state) => {
    const [tone, text, buttons] = state.fresh ? mostUrgent(state) : staleWarning(state);
    element.dataset.tone = tone;
    fill(message, text);
    fill(tools, buttons);
  });
  return element;
}

function staleWarning(state) {
  const [what, next] = isConnected()
    ? ["The scan has stopped.", "Go and check the rig."]
    : ["Connection lost.", "Reconnecting… To stop, use the rig's emergency stop."];
  return ["doubt", h("span", h("b", what), ` Values are from ${time(state.time)}. ${next}`)];
}

function mostUrgent(state) {
  const alarms = state.alarms.filter(isListed);
  const shelved = state.alarms.filter((alarm) => alarm.status === "shelved").length;
  const link = (text) => h("a", { href: "#/alarms" }, text);
  if (!alarms.length) return ["normal", "No alarms", shelved > 0 && link(`${shelved} shelved`)];

  const [alarm] = alarms;
  const hasReturned = alarm.status === "returned";
  const isTripped = state.plant_state === "tripped";
  const more = isTripped ? "Reset…" : alarms.length > 1 ? `+${alarms.length - 1} more` : "Details";
  return [
    hasReturned ? "normal" : alarm.priority,
    [
      priorityMark(alarm),
      h("span.since", time(alarm.since)),
      h("span.text", hasReturned && "Cleared: ", h("b", alarm.message)),
    ],
    [
      link(more),
      // Without the name, `fill` would keep the button of the alarm before.
      needsAcknowledging(alarm) &&
        action("Acknowledge", () => acknowledge(alarm), { "data-alarm": alarm.name }),
    ],
  ];
}
