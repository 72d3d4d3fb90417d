"""The whole service's memory over a week on the virtual clock.

python -m benchmarks.memory [--days 7]
"""

import argparse

import psutil
from threadpoolctl import threadpool_limits

from kaibel.plant.rig import load_rig
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.testing import virtual_column
from kaibel.testing.virtual import TESTER

FEEDS = ([0.25, 0.25, 0.25, 0.25], [0.2, 0.25, 0.25, 0.3])


def memory(days: int) -> None:
    """Measure memory with history, API, purity control, hourly samples and two feeds a day."""
    with virtual_column(load_rig("pilot")) as column:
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
    parser.add_argument("--days", type=int, default=7)
    threadpool_limits(1)
    memory(parser.parse_args().days)


if __name__ == "__main__":
    main()
