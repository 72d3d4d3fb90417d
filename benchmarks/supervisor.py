"""The whole supervisor on the virtual clock: its speed, and its memory over a week.

python -m benchmarks.supervisor [--days 7]
"""

import argparse
import time

import psutil
from threadpoolctl import threadpool_limits

from kaibel.supervisor.commands import SetOutput
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.supervisor.commands.purity_control import SetPurityControl
from kaibel.testing import Bench, virtual_column
from kaibel.testing.virtual import TESTER

FEEDS = ([0.25, 0.25, 0.25, 0.25], [0.2, 0.25, 0.25, 0.3])


def speed(purity_control: bool) -> float:
    """Times real time, over three hours with a feed step and a composition step in them."""
    bench = Bench()
    bench.run(120)
    if purity_control:
        bench.do(SetPurityControl("on"))
    began = time.process_time()
    bench.run(3600)
    bench.do(SetOutput("feed", 0.825))
    bench.run(3600)
    bench.simulated.upset(feed_composition=FEEDS[1])
    bench.run(3600)
    return 3 * 3600 / (time.process_time() - began)


def memory(days: int) -> None:
    """Measure memory with history, API, purity control, hourly samples and two feeds a day."""
    with virtual_column() as column:
        column.sleep(120)
        column.set_purity_control("on")
        for hour in range(1, 24 * days + 1):
            column.simulated.upset(feed_composition=FEEDS[hour // 12 % 2])
            samples = column.simulated.draw_samples()
            column.sleep(1200)
            column.supervisor.submit(AddSamples(samples), TESTER)
            state = column.sleep(2400)
            if hour % 24 == 0:
                megabytes = psutil.Process().memory_info().rss / 1e6
                doing = f"{state.plant_state}, purity control {state.purity_control.mode}"
                print(f"after day {hour // 24}: {megabytes:.0f} MB; {doing}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7, help="0 leaves the memory out")
    parser.add_argument("--no-speed", action="store_true")
    options = parser.parse_args()
    threadpool_limits(1)
    if not options.no_speed:
        print(f"with simulator and estimator: {speed(False):.0f} times real time")
        print(f"with purity control too: {speed(True):.0f} times real time", flush=True)
    if options.days:
        memory(options.days)


if __name__ == "__main__":
    main()
