// The top bar: the plant's state, the time, and Stop.

import { command } from "../toolkit/service/commands.js";
import { action } from "../toolkit/controls.js";
import { confirm } from "../toolkit/dialogs.js";
import { fill, h, icon } from "../toolkit/dom.js";
import { dateTime, words, zone } from "../toolkit/format.js";
import { badge } from "../toolkit/indicators.js";
import { notify } from "../toolkit/notices.js";
import { createScope } from "../toolkit/scope.js";
import { can } from "../toolkit/service/session.js";

const OCTAGON = "M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3zM8 12h8";

export function header(pages) {
  const scope = createScope(new AbortController().signal);
  const plantState = h("div.plant-state", { role: "status", "aria-label": "Plant state" });
  const clock = h("div.clock");
  scope.onState((state) => {
    plantState.dataset.state = state.fresh ? state.plant_state : "unknown";
    fill(plantState, state.fresh ? words(state.plant_state) : "State unknown");
    fill(clock, h("span.value", dateTime(state.time)), h("span.unit", zone(state.time)));
  });
  return h(
    "header.top",
    h("div.brand", h("img", { src: "icon.svg", alt: "" }), h("span", scope.rig.name)),
    plantState,
    h(
      "div.plant-actions.row",
      pages.map((page) => plantActions(page, scope)),
    ),
    scope.rig.demo && h("span.simulated", { title: "No real column is connected" }, "Simulation"),
    clock,
    can("operator") ? action([icon(OCTAGON), "Stop"], stop, { class: "stop" }) : badge("View only"),
  );
}

function plantActions(page, scope) {
  try {
    return page.plantActions?.(scope);
  } catch (error) {
    reportError(error); // Stop must appear whatever a page does
    return null;
  }
}

async function stop() {
  const agreed = await confirm({
    title: "Stop the column?",
    text: "The heater, the pumps and the funnels go off at once. Any other output goes to its safe value, and every loop goes to manual.",
    verb: "Stop now",
    urgent: true,
  });
  if (!agreed) return;
  await command("POST", "/api/stop", null, { urgent: true });
  notify("Stopped: every output is set to its safe value.");
}
