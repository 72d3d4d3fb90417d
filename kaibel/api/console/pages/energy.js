// The Vmin diagram for the feed as now estimated, with the present boil-up marked on it.

import { vminFigure } from "../parts/vmin-diagram.js";
import { badge, card, displayOf, facts, fill, format, h, plot, table } from "../toolkit.js";

const REFRESH_MS = 2000;
const OUT_OF_DATE = ["stale", "bad"];
const FLOW = "mol/min";
const ABOUT =
  "The peaks give the minimum boil-up for pure products with infinitely many stages. This is " +
  "a lower bound: a real column may need several times the higher Kaibel peak.";

export default {
  title: "Energy",
  order: 70,
  icon: "M3 20 8 6l3 7 2-3 2 3 2-5 4 12",
  available: ({ rig }) => Object.keys(rig.products).length === 4,
  render(page) {
    const diagram = plot(page, { label: "Vmin diagram", height: "28rem" });
    const [summary, doubt] = [h("div"), h("p")];
    const feed = table({
      columns: [
        { title: "Component", cell: (row) => row.name },
        { title: "Mole fraction", class: "numeric", cell: (row) => format.number(row.z, "", 3) },
        { title: "Volatility", class: "numeric", cell: (row) => format.number(row.alpha, "", 2) },
      ],
    });
    const figures = h(
      "div.stack",
      { hidden: true },
      card("Vmin diagram", doubt, diagram, h("p.muted", ABOUT)),
      h("div.columns", card("Boil-up", summary), card("Feed as estimated", feed)),
    );
    const absent = h("p.empty", { role: "status" }, "Calculating the diagram…");
    let sources = [];

    function withhold(reason) {
      figures.hidden = true;
      absent.hidden = false;
      fill(absent, `No diagram: ${reason}.`);
    }

    /** Checks the live state, which shows a stale estimate sooner than the next request would. */
    function isCurrent() {
      const { tags } = page.state();
      const old = sources.map((tag) => tags[tag]).find((tag) => OUT_OF_DATE.includes(tag.quality));
      if (old) withhold(old.reason);
      return !old;
    }

    async function refresh() {
      const answer = await page.get("/api/design/vmin").catch((error) => {
        withhold("it could not be updated");
        throw error;
      });
      sources = answer.tags;
      if (!answer.minimum) return withhold(answer.reason);
      if (!isCurrent()) return;
      const { names, z, alpha } = answer.minimum.feed;
      feed.update(names.map((name, index) => ({ name, z: z[index], alpha: alpha[index] })));
      fill(summary, boilupFacts(answer));
      doubt.hidden = answer.quality === "good";
      fill(doubt, badge("Uncertain", "doubt"), " ", format.sentence(answer.reason));
      absent.hidden = true;
      figures.hidden = false;
      await diagram.draw(...vminFigure(answer));
    }

    page.onState(isCurrent);
    page.every(REFRESH_MS, refresh);
    return [absent, figures];
  },
};

function boilupFacts({ boilup, boilup_sd: sd, minimum: { feed, boilup: least } }) {
  const flow = (value) => format.quantity(value, FLOW);
  const ratio = least.kaibel > 0 ? boilup / least.kaibel : null;
  const shortfall = boilup < least.kaibel && badge("Below the minimum for pure products", "doubt");
  const unit = displayOf("feed");
  const fed = unit.unit === FLOW ? "" : ` (${format.quantity(feed.flow, unit)})`;
  return facts([
    ["Present boil-up", `${format.number(boilup, FLOW)} ± ${flow(sd)}`],
    ["Minimum, with infinite stages", flow(least.kaibel)],
    ratio != null && ["Ratio to the minimum", [`${format.number(ratio, "", 2)} `, shortfall]],
    ["Minimum for three columns in series", flow(Math.min(least.direct, least.indirect))],
    ["Feed", `${flow(feed.flow)}${fed}`],
    ["Liquid fraction of the feed, estimated", format.quantity(100 * feed.q, "%")],
  ]);
}
