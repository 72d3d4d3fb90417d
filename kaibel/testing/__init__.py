"""A simulated rig with its supervisor on the virtual clock, for tests and offline runs."""

from kaibel.testing.bench import Bench

__all__ = ["Bench"]
