"""Compares the energy balance with columns that DWSIM has solved, which are not ours to ship.

    python -m benchmarks.dwsim_columns FILE.json

docs/reference/figures.md describes the file.
Each column is given its feed, its reflux ratio and its duty.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from kaibel.plant.rig import Rig, parse_rig
from kaibel.plant.steady import steady_state

_RIG = """
format = 1
name = "{name}"
mixture = {{ components = {components}, vle = "raoult" }}
products.D = {{ component = "{components[0]}", min_purity = 0 }}
products.B = {{ component = "{components[1]}", min_purity = 0 }}

[feed]
composition = {feed_composition}
temperature_c = {feed_temperature_c}
liquid_to = "lower"
vapour_to = "upper"

[column]
energy_balance = true
condenser = {{ holdup_mol = 0.3, liquid = {{ to = "upper", split = "draw", split_to = "D" }} }}
reboiler = {{ holdup_mol = 3.0, product = "B", vapour.to = "lower" }}
sections = [
  {{ name = "upper", stages = {upper}, holdup_mol = 0.2, liquid.to = "lower", vapour.to = "condenser" }},
  {{ name = "lower", stages = {lower}, holdup_mol = 0.2, liquid.to = "reboiler", vapour.to = "upper" }},
]

[actuators]
heater = {{ max = 100.0, nominal = {heater_kw} }}
feed = {{ max = 1.0, nominal = 1.0 }}
bottoms = {{ max = 1.0, nominal = 0.5 }}
draw = {{ max = 1.0, nominal = {draw} }}
"""  # noqa: E501


def rig_of(column: dict[str, Any]) -> Rig:
    text = _RIG.format(
        **column,
        upper=column["feed_stage"] - 1,
        lower=column["stages"] - column["feed_stage"] - 1,
        heater_kw=column["reboiler_kj_per_mol_feed"] / 60,
        draw=1 / (1 + column["reflux_ratio"]),
    )
    return parse_rig(text, column["name"])


def main(path: Path) -> None:
    print("| Largest error | Distillate | Bottoms | Any stage | Temperature, K | Vapour flow |")
    print("|---|---|---|---|---|---|")
    for column in json.loads(path.read_text(encoding="utf-8")):
        steady = steady_state(rig_of(column))
        errors = np.abs(steady.fractions - column["x"]).max(axis=1)
        kelvins = np.abs(steady.model.temperatures_c(steady.state) - column["temperature_c"]).max()
        flows = np.abs(steady.flows.vapour[1:] / column["vapour_per_feed"][1:] - 1).max()
        print(
            f"| {column['name']} | {errors[0]:.4f} | {errors[-1]:.4f} | {errors.max():.4f} "
            f"| {kelvins:.2f} | {flows:.1%} |"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
