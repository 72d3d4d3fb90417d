"""How long Chromium takes to open a week of 1 s data for 8 tags, from the click to the picture.

    python -m benchmarks.console [--days 7]

The peer is the same Plotly given every scan, with the data already in the browser.
It needs the test dependencies and about 300 MB of temporary space.
"""

import argparse
import statistics
import tempfile
from datetime import timedelta
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import sync_playwright

from benchmarks.history import RIG, START, TREND_TAGS, fill
from kaibel.history.store import open_history
from tests.api.console.chromium import find_chromium, launch
from tests.live_service import live_demo

REPEATS = 5
SETTLE_MS = 5000
OPEN = """async ([address, count]) => {
  const began = performance.now();
  location.hash = address;
  do await new Promise(requestAnimationFrame);
  while (document.querySelectorAll(".plot .trace.scatter .lines path").length < count);
  await new Promise(requestAnimationFrame);
  return performance.now() - began;
}"""
EVERY_SCAN = """async ([seconds, count]) => {
  const x = Float64Array.from({ length: seconds }, (_, n) => 1767225600000 + 1000 * n);
  const noise = () => x.map(() => 80 + 0.3 * Math.random());
  const traces = Array.from({ length: count }, () => ({ x, y: noise(), mode: "lines" }));
  const began = performance.now();
  await Plotly.newPlot(document.querySelector(".page"), traces, { xaxis: { type: "date" } });
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  return performance.now() - began;
}"""


def measure(browser, demo, seconds):
    end = START + timedelta(seconds=seconds)
    query = {"tag": TREND_TAGS, "span_s": seconds, "end": end.isoformat()}
    wanted = [f"#/trends?{urlencode(query, doseq=True)}", len(TREND_TAGS)]
    took = {"at once after sign-in": [], "for the first time, later": [], "again": []}
    for repeat in range(2 * REPEATS):
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(demo.link("viewer"))
        page.wait_for_selector(".overview")
        if repeat % 2:
            page.wait_for_timeout(SETTLE_MS)
        took[list(took)[repeat % 2]].append(page.evaluate(OPEN, wanted))
        page.get_by_role("link", name="Alarms").click()
        page.wait_for_selector(".plot", state="detached")
        took["again"].append(page.evaluate(OPEN, wanted))
        if repeat < 2 * REPEATS - 1:
            page.close()
    for case, times_ms in took.items():
        print(f"opened {case}: {statistics.median(times_ms):.0f} ms; at most {max(times_ms):.0f}")
    page.get_by_role("link", name="Alarms").click()
    print(f"Plotly with every scan: {page.evaluate(EVERY_SCAN, [seconds, len(TREND_TAGS)]):.0f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7)
    seconds = round(parser.parse_args().days * 86_400)
    with tempfile.TemporaryDirectory() as name:
        with open_history(RIG, name) as history:
            fill(history, seconds)
        with (
            live_demo(Path(name), speed=1) as demo,
            sync_playwright() as playwright,
            launch(playwright, find_chromium(playwright)) as browser,
        ):
            measure(browser, demo, seconds)


if __name__ == "__main__":
    main()
