// Purity control: its mode and limits, its predictions, and the distance from the optimum.

import { forecast } from "../parts/purity/forecast.js";
import {
  action,
  ask,
  badge,
  card,
  command,
  confirm,
  displayOf,
  facts,
  field,
  fill,
  format,
  h,
  table,
  toShown,
  toStored,
} from "../toolkit.js";

const PATH = "/api/purity-control";
const REFRESH_MS = 3000;
const PAST_MS = 3_600_000;
const LEAST_SPLIT_SAVING = 0.01; // of the heat, for moving the vapour split by hand
const OBJECTIVES = {
  least_energy: "Least heat for this feed",
  most_feed: "Most feed for the heat",
};
const MODES = {
  off: "The temperature loops keep their setpoints.",
  advise: "It shows what it would do, and moves nothing.",
  on: "It moves the setpoints and the heater. Move one of them yourself, and it only advises.",
};

export default {
  title: "Purity",
  order: 60,
  icon: "M12 4a8 8 0 1 0 0 16 8 8 0 0 0 0-16zM12 9a3 3 0 1 0 0 6 3 3 0 0 0 0-6z",
  render(page) {
    const [settings, energy] = [h("div.stack"), h("div.stack")];
    const products = Object.keys(page.rig.products);
    const forecasts = products.map((name) => forecast(page, name));
    const moves = moveTable(page);
    let latest;

    function show() {
      const { fresh, purity_control: summary } = page.state();
      const isCurrent = fresh && summary.mode !== "off" && !summary.holding;
      const advice = isCurrent ? latest?.advice : null;
      fill(settings, settingsOf(page, summary, refresh));
      fill(energy, latest && energyOf(page, { ...latest, advice }));
      moves.update(Object.keys(advice?.moves ?? {}).map((tag) => ({ tag, advice })));
    }

    const refresh = page.every(REFRESH_MS, async () => {
      const tag = products.map((name) => page.rig.products[name].tag);
      const start = new Date(page.now() - PAST_MS).toISOString();
      latest = await page.get(PATH);
      show();
      const { series } = await page.get("/api/history/trend", { tag, start, max_points: 240 });
      await Promise.all(forecasts.map((each) => each.draw(series, latest)));
    });
    page.onState(show);
    const pairs = [forecasts.slice(0, 2), forecasts.slice(2)].map((pair) => h("div.columns", pair));
    return [
      h("div.columns", card("Purity control", settings), card("Energy", energy)),
      pairs,
      card("Moves", moves),
    ].flat();
  },
};

function settingsOf(page, { mode, objective, limits, heater_limit_kw: heater, holding }, refresh) {
  async function choose(wanted) {
    const text =
      "It will move the temperature setpoints and the heater, and for most feed the feed too.";
    if (
      wanted === "on" &&
      !(await confirm({ title: "Switch purity control on?", text, verb: "Switch on" }))
    )
      return;
    await command("PUT", PATH, { mode: wanted });
    await refresh();
  }
  const choice = (name) =>
    action(format.words(name), () => choose(name), { "aria-pressed": String(name === mode) });
  const listed = Object.entries(limits).map(
    ([name, limit]) => `${name} ${format.exact(limit, purityUnit(page, name))}`,
  );
  const { unit } = purityUnit(page, Object.keys(limits)[0]);
  return [
    h(
      "div.row",
      h("div.segments", Object.keys(MODES).map(choice)),
      action("Limits…", () => edit(page).then(refresh)),
    ),
    h("p", h("b", `${format.words(mode)}. `), MODES[mode]),
    holding && h("p", badge("Holding", "doubt"), " ", format.sentence(holding)),
    facts([
      ["Objective", OBJECTIVES[objective]],
      [`Least purities, ${unit}`, listed.join(", ")],
      ["Heater limit", format.quantity(heater, displayOf("heater"))],
    ]),
  ];
}

const purityUnit = (page, name) => displayOf(page.rig.products[name].tag);

function edit(page) {
  const { objective, limits, heater_limit_kw: heater } = page.state().purity_control;
  const names = Object.keys(limits);
  return ask({
    title: "Purity limits",
    text: "The off-spec alarms use them too, whatever the mode.",
    fields: [
      field("objective", "Objective", { options: Object.entries(OBJECTIVES), value: objective }),
      ...names.map((name) =>
        amount(`limit ${name}`, `Least purity of ${name}`, limits[name], purityUnit(page, name)),
      ),
      amount("heater", "Heater limit", heater, displayOf("heater")),
    ],
    submit(values) {
      const limit = (name) => [name, toStored(values[`limit ${name}`], purityUnit(page, name))];
      return command("PUT", PATH, {
        objective: values.objective,
        limits: Object.fromEntries(names.map(limit)),
        heater_limit_kw: toStored(values.heater, displayOf("heater")),
      });
    },
  });
}

function amount(name, label, value, display) {
  return field(name, label, { type: "number", value: toShown(value, display), unit: display.unit });
}

function energyOf(page, { kj_per_mol: heat, advice, may_give_way: order }) {
  const perMole = (value) => (value === null ? "–" : `${value.toFixed(1)} kJ/mol`);
  const now = page.state().fresh ? heat : null;
  if (!advice) return facts([["Heat per mole of feed", perMole(now)]]);
  const best = advice.optimum_kj_per_mol;
  const splits = Object.entries(advice.best_splits).map(([tag, value]) => {
    const unit = displayOf(tag);
    const share = (part) =>
      `${format.number(part, unit, unit.factor === 1 ? 3 : 1)} ${format.symbol(unit)}`.trim();
    const estimate = share(page.state().tags[tag].value);
    const saving = `Turning it to ${share(value)} would save about ${Math.round(100 * advice.split_saving)} %.`;
    return [
      format.words(tag),
      `About ${estimate}. ${advice.split_saving < LEAST_SPLIT_SAVING ? "Leave it." : saving}`,
    ];
  });
  const relaxed = advice.unmet.map(
    (name) => `${name} ${format.number(advice.optimum_purities[name], purityUnit(page, name))}`,
  );
  return [
    facts([
      ["Heat per mole of feed", perMole(now)],
      ["At the optimum", perMole(best)],
      now !== null && ["Distance from it", `${format.signed(100 * (now / best - 1), "%")} %`],
      ...splits,
    ]),
    relaxed.length > 0 &&
      h(
        "p",
        badge("Limits out of reach", "doubt"),
        ` At best ${relaxed.join(", ")}. ${advice.what_would_help} `,
        order.length > 0
          ? `Limits give way in the order ${order.join(", ")}.`
          : "No product is given up for the others.",
      ),
  ];
}

function moveTable(page) {
  const column = (title, value) => ({
    title,
    class: "numeric",
    cell: (row) => format.quantity(value(row), displayOf(row.tag)),
  });
  return table({
    empty: "There are moves here while it advises or is on.",
    key: ({ tag }) => tag,
    columns: [
      { title: "Input", cell: ({ tag }) => format.words(tag) },
      column("Now", ({ tag }) => page.state().tags[tag].value),
      column("Next", ({ tag, advice }) => advice.moves[tag][0]),
      column("Optimum", ({ tag, advice }) => advice.optimum[tag]),
    ],
  });
}
