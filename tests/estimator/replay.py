"""Runs an estimator over a recording."""

import numpy as np

from kaibel.estimator.estimate import Estimate

PURITIES = ["purity_D", "purity_S1", "purity_S2", "purity_B"]


def follow(estimator, recording, rows=slice(None), change=lambda time_s, row: row):
    pairs = list(zip(recording.times_s, recording.rows, strict=True))[rows]
    return [estimator.add(time_s, change(time_s, dict(row))) for time_s, row in pairs]


def purities(results, suffix=""):
    return np.array(
        [
            [r.values[tag + suffix] if isinstance(r, Estimate) else np.nan for tag in PURITIES]
            for r in results
        ]
    )


def worst_rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0)).max()
