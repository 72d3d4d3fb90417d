// The simulated column's hazards, from the true process values and not from the readings.

import { card, fill, h } from "../../toolkit/dom.js";
import { number, words } from "../../toolkit/format.js";
import { badge } from "../../toolkit/indicators.js";

const LABELS = {
  dry_heating: "The heater is on in a dry reboiler",
  flooding: "The reboiler is flooded",
  vapour_release: "Vapour is escaping",
  overheating: "The reboiler is overheating",
};

export function hazards() {
  const present = h("div.hazards", { role: "status", "aria-label": "Hazards" });
  const amounts = h("p");
  let shown;

  function update({ truth }) {
    const amount = (value, unit) => h("b", `${number(value, unit, 1)} ${unit}`);
    fill(
      amounts,
      ["True level ", amount(truth.level_percent, "%")],
      [", reboiler ", amount(truth.temperatures_c.at(-1), "°C")],
      [", heater ", amount(truth.outputs.heater, "kW")],
      [". Vapour released ", amount(truth.vapour_released_mol, "mol")],
      [", liquid spilled ", amount(truth.spilled_mol, "mol"), "."],
    );
    // A screen reader announces every change of a status, so it changes only with the hazards.
    if (shown === String(truth.hazards)) return;
    shown = String(truth.hazards);
    const badges = truth.hazards.map((name) => badge(LABELS[name] ?? words(name), "critical"));
    fill(present, badges.length > 0 ? badges : badge("None at present"));
  }

  return Object.assign(card("Hazards", present, amounts), { update });
}
