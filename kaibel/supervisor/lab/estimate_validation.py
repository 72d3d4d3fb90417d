"""Compares lab samples with the estimate that the history recorded as each was drawn."""

from collections.abc import Iterable

from kaibel.estimator.offline.validation import Comparison, compare, measured_purity
from kaibel.history.lab_samples import StoredSample, shown_at
from kaibel.history.store import History
from kaibel.plant.html_report import Report


def recorded_comparison(history: History, stored: StoredSample) -> Comparison | None:
    sample = stored.sample
    if stored.status == "withdrawn" or measured_purity(history.rig, sample) is None:
        return None
    shown = shown_at(history, sample)
    return compare(history.rig, sample, stored.status, shown.value, shown.sd) if shown else None


def recorded_report(history: History, stored: Iterable[StoredSample]) -> Report:
    from kaibel.estimator.offline.validation_report import validation_report

    comparisons = [found for entry in stored if (found := recorded_comparison(history, entry))]
    return validation_report(history.rig, comparisons, "the recorded estimate")
