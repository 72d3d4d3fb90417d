"""Plans, their runner, and the records, reports and results of their runs."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.experiments.records.record import Record
    from kaibel.experiments.results.figures import profile_figure, results_figure, trend_figure
    from kaibel.experiments.results.table import results_table
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["Record", "profile_figure", "results_figure", "results_table", "trend_figure"]
