// The demo's training panel: speed, upsets, faults, hazards, and the true and estimated values.

import { leastHeight } from "../parts/column/layout.js";
import { componentKeys, compositionProfile } from "../parts/column/composition-profile.js";
import { COVERAGE } from "../parts/purity/tile.js";
import { hazards } from "../parts/simulation/hazards.js";
import { faults, upsets } from "../parts/simulation/controls.js";
import { action, can, card, command, fill, format, h, reading, table } from "../toolkit.js";

const SPEEDS = [1, 3, 10, 30, 100];
const REFRESH_MS = 1000;

export default {
  title: "Simulation",
  order: 100,
  icon: "M3 5h18v12H3zM8 21h8M10.5 8.5v5l4-2.5z",
  available: ({ rig }) => rig.demo,
  async render(page) {
    let simulation = await page.get("/api/simulation");
    const send = (method, path, body) =>
      command(method, `/api/simulation/${path}`, body).then(refresh);
    const speed = h("div.row");
    const purities = purityTable(page, () => simulation.truth);
    const profile = compositionProfile(
      page,
      () => page.state().fresh && simulation.truth.fractions,
    );
    const panels = [hazards(), faults(simulation, send), upsets(page.rig, simulation, send)];
    profile.style.minHeight = `${0.9 * leastHeight(page.rig)}px`;

    const refresh = page.every(REFRESH_MS, async () => {
      simulation = await page.get("/api/simulation");
      const choice = (value) =>
        action(`${value}×`, () => send("PUT", "speed", { value }), {
          "aria-pressed": value === simulation.speed,
        });
      const offered = [...new Set([...SPEEDS, simulation.speed])].sort((a, b) => a - b);
      const choices = h(
        "div.segments",
        { role: "group", "aria-label": "Speed" },
        offered.map(choice),
      );
      fill(speed, h("b", "Speed"), can("operator") ? choices : `${simulation.speed}×`);
      for (const panel of panels) panel.update(simulation);
    });
    page.onState(() => purities.update(Object.entries(page.rig.products)));

    const keys = h("p.keys", componentKeys(page.rig), h("span.key.ring", "truth"));
    if (page.rig.molar_masses) keys.append(h("span", "by mass"));
    return h(
      "div.simulation.stack",
      h(
        "div.card-head",
        h(
          "p",
          h("span.simulated", "Simulation"),
          " No real column is connected. The controller uses only the simulated sensors, and not the true values on this page.",
        ),
        speed,
      ),
      h(
        "div.columns",
        h("div.stack", panels),
        card("True and estimated purities", purities, h("div.panel", keys, profile)),
      ),
    );
  },
};

function purityTable(page, truth) {
  const tags = () => page.state().tags;
  const real = (name) => ({
    value: truth().purity[name],
    unit: "fraction",
    quality: page.state().fresh ? "good" : "stale",
  });
  const ifGood = (tag, write) => tags()[tag].quality === "good" && write(tags()[tag].value);
  const title = page.rig.molar_masses ? "Purity by mole" : "Purity";
  const numeric = (heading, cell) => ({ title: heading, class: "numeric", cell });
  return table({
    key: ([name]) => name,
    columns: [
      { title, cell: ([name]) => h("b", name) },
      numeric("Limit", ([name]) => page.state().purity_control.limits[name]),
      numeric("True", ([name]) => reading(real(name))),
      numeric("Estimate", ([, { tag }]) => reading({ ...tags()[tag], display: "fraction" })),
      numeric("± 95 %", ([, { sd_tag: tag }]) =>
        ifGood(tag, (sd) => format.number(COVERAGE * sd, "fraction")),
      ),
      numeric("Error", ([name, { tag }]) =>
        ifGood(tag, (value) => format.signed(value - real(name).value, "fraction")),
      ),
    ],
  });
}
