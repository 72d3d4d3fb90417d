"""Checks the model against published data, which are not ours to ship.

    python -m benchmarks.outside_data DIRECTORY

docs/reference/figures.md says which files the directory must hold, and where they come from.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from kaibel.plant.rig import load_rig
from kaibel.plant.steady import steady_state
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K, BubblePoint

Point = tuple[float, float, float]
"""The first component's mole fraction, kPa and K."""


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def measured_bubble_points(directory: Path) -> dict[tuple[str, str], list[Point]]:
    pairs: dict[tuple[str, str], list[Point]] = defaultdict(list)
    for row in rows_of(directory / "vle_alcohol_binaries_1atm.csv"):
        point = float(row["x1"]), 100 * float(row["P_bar"]), float(row["T_K"])
        pairs[row["component1"], row["component2"]].append(point)
    for row in rows_of(directory / "vle_propanol_butanol_91kPa.csv"):
        pairs["1-butanol", "1-propanol"].append((float(row["x_butanol"]), 91.3, float(row["T_K"])))
    return pairs


def main(directory: Path) -> None:
    mixture = load_rig().mixture
    bubble_point = BubblePoint(mixture)
    for pair, points in measured_bubble_points(directory).items():
        places = [
            next(n for n, c in enumerate(mixture.components) if c == name.replace("n-", "1-"))
            for name in pair
        ]
        errors_k = []
        for first, kpa, kelvin in points:
            liquid = np.zeros(len(mixture.components))
            liquid[places] = first, 1 - first
            errors_k.append(bubble_point(liquid, kpa)[0][0] + ZERO_CELSIUS_K - kelvin)
        rms_k = np.sqrt(np.mean(np.square(errors_k)))
        print(f"{' / '.join(pair):24} {len(points):3} points  {rms_k:.2f} K RMS")

    column_a = steady_state(load_rig(Path(__file__).parents[1] / "examples" / "column-a.toml"))
    published = [float(row["x_light"]) for row in rows_of(directory / "column_a_steady_state.csv")]
    worst = np.abs(column_a.fractions[::-1, 0] - published).max()
    print(f"Column A: the worst of {len(published)} stages is off by {worst:.1e}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
