// The status of the links, the scan and the database.

import { badge, card, facts, fill, format, h, isConnected, reading, table } from "../toolkit.js";

const { bytes, dateTime, duration } = format;
const REFRESH_MS = 2000;
const HISTORY_REFRESH_MS = 15_000;

export default {
  title: "Diagnostics",
  order: 90,
  icon: "M3 12h4l3-7 4 14 3-7h4",
  render(page) {
    const verdict = (isWell, well, unwell) => {
      if (!isConnected()) return badge("Unknown", "doubt");
      return isWell ? badge(well) : badge(unwell, "high");
    };
    const links = table({
      stacked: true,
      key: ([name]) => name,
      columns: [
        { title: "Status", class: "tight", cell: ([, { up }]) => verdict(up, "Up", "Down") },
        { title: "Device", cell: ([name]) => h("b", name) },
        { title: "Address", cell: ([, link]) => link.endpoint },
        {
          title: "Exchanges",
          cell: ([, link]) => `${duration(link.round_trip_s)} round trip, ${link.failures} failed`,
        },
        { title: "Problem", class: "prose", cell: ([, link]) => link.reason },
      ],
    });
    const doubtful = table({
      stacked: true,
      empty: "Every sensor, output and estimate is good.",
      key: ([tag]) => tag,
      columns: [
        { title: "Tag", class: "tight", cell: ([tag]) => h("b", tag) },
        { title: "Value", class: "numeric", cell: ([, value]) => reading(value) },
        { title: "Reason", class: "prose", cell: ([, value]) => value.reason },
      ],
    });
    const [scan, database, stored, service] = [h("div"), h("div"), h("div"), h("div")];
    let latest;

    function show() {
      if (!latest) return;
      links.update(Object.entries(latest.links));
      fill(scan, scanFacts(latest.scan, verdict));
      fill(database, databaseFacts(latest.database, verdict));
      const api = h("a", { href: "/docs", target: "_blank" }, "/docs");
      fill(
        service,
        facts([
          ["Version", latest.version],
          ["Rig", page.rig.name],
          ["Live clients", latest.streams],
          ["HTTP API", api],
        ]),
      );
    }

    page.every(REFRESH_MS, async () => {
      latest = await page.get("/api/diagnostics");
      show();
    });
    page.every(HISTORY_REFRESH_MS, async () =>
      fill(stored, storedFacts(await page.get("/api/history"))),
    );
    page.onState(({ tags }) => {
      const isDoubtful = ([tag, { quality }]) =>
        quality !== "good" && page.rig.tags[tag].role !== "setpoint";
      doubtful.update(Object.entries(tags).filter(isDoubtful));
      show();
    });
    return [
      card("Links", links),
      h(
        "div.columns",
        card("Scan", scan),
        card("Database", database),
        card("History", stored),
        card("Service", service),
      ),
      card("Values that are not good", doubtful),
    ];
  },
};

function scanFacts(scan, verdict) {
  return facts([
    ["Status", verdict(scan.fresh, "Running", "Stopped")],
    ["Period", duration(scan.period_s)],
    ["Scans", scan.count],
    ["Missed", scan.missed],
    ["Start delay, 99th percentile", duration(scan.late_p99_s)],
    ["Start delay, maximum", duration(scan.late_max_s)],
    ["Duration, mean", duration(scan.duration_mean_s)],
    ["Duration, maximum", duration(scan.duration_max_s)],
  ]);
}

function databaseFacts(database, verdict) {
  return facts([
    ["Status", verdict(database.ok, "Storing", "Not storing")],
    database.reason && ["Problem", database.reason],
    ["Name", database.name],
    ["Records waiting", database.backlog],
    ["Records lost", database.dropped],
  ]);
}

function storedFacts({ size_bytes: size, first, last, retention_days: days }) {
  return facts([
    ["Size", bytes(size)],
    first && ["From", dateTime(first)],
    last && ["To", dateTime(last)],
    ["Kept", days ? `for ${days} days` : "for ever"],
  ]);
}
