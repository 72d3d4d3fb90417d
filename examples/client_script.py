"""Steps the feed, with a controller of our own on side stream 1, and prints what happened.

python examples/client_script.py             # the supervisor at KAIBEL_URL, with KAIBEL_TOKEN
python examples/client_script.py --offline   # the same on the virtual clock, in seconds
"""

import sys

from kaibel.client import Client, State
from kaibel.testing import virtual_column


def experiment(column: Client) -> None:
    start = column.wait_until(lambda state: state.plant_state == "producing", timeout_s=60)
    feed, loop = column.value("feed"), start.loops["side1"]
    draw_per_feed = loop.output / feed

    def ratio_with_trim(state: State) -> dict[str, float]:
        """Draw in proportion to the feed, and correct by the temperature."""
        error_k = loop.setpoint - column.value(loop.sensor, state)
        draw = draw_per_feed * column.value("feed", state) + 0.01 * error_k
        return {"side1": min(max(draw, loop.output_min), loop.output_max)}

    column.note("10 % more feed, with side1 on ratio control")
    column.set_output("feed", 1.1 * feed)
    try:
        column.control(ratio_with_trim, ["side1"], duration_s=15 * 60, period_s=10)
    finally:
        if column.state().plant_state == "producing":  # never start what a trip has stopped
            column.set_output("feed", feed)

    data = column.history(["feed", "side1", loop.sensor, "purity_S1"], start=start.time)
    print(data.resample("3min").mean().round(4))


if __name__ == "__main__":
    with virtual_column() if "--offline" in sys.argv else Client() as client:
        experiment(client)
