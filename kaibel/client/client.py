"""The client, with the history and the experiments."""

import io
from collections.abc import Mapping, Sequence
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Literal, Self
from urllib.parse import quote
from zipfile import ZipFile

import pandas as pd

from kaibel.client.column import Column
from kaibel.client.connection import Connection
from kaibel.client.errors import Refused, RunFailed, WaitTimeout
from kaibel.experiments.plans.parser import PlanError, read_plan_text
from kaibel.experiments.records.record import RECORD_FILES, RunInfo

_RUN_POLL_S = 10.0


class Client(Column):
    """`url` and `token` default to KAIBEL_URL and KAIBEL_TOKEN; a sign-in link serves as both.

    `certificate` is a PEM file to trust, for a service whose TLS certificate is self-signed.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        certificate: str | Path | None = None,
    ) -> None:
        super().__init__(Connection(url, token, certificate))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_details: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def history(
        self,
        tags: Sequence[str] | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> pd.DataFrame:
        """Every scan, indexed by UTC time. A value that was stale or bad is NaN."""
        self._connection.catch_up()
        wanted = [tags] if isinstance(tags, str) else tags and list(tags)
        query = {"tag": wanted, "format": "parquet", **_span(start, end)}
        response = self._connection.request("GET", "history/export", None, **query)
        return pd.read_parquet(io.BytesIO(response.content)).set_index("time")

    def events(self, start: datetime | None = None, end: datetime | None = None) -> pd.DataFrame:
        """The audit trail, oldest first."""
        self._connection.catch_up()
        query = {"oldest_first": True, "limit": 1000, **_span(start, end)}
        pages = [self._connection.request("GET", "history/events", None, **query).json()]
        while (cursor := pages[-1]["cursor"]) is not None:
            pages += [
                self._connection.request("GET", "history/events", cursor=cursor, **query).json()
            ]
        columns = ["time", "kind", "action", "target", "actor", "old", "new", "accepted", "message"]
        table = pd.DataFrame([event for page in pages for event in page["events"]], columns=columns)
        return table.assign(time=pd.to_datetime(table["time"], utc=True, format="ISO8601"))

    def add_sample(
        self,
        stream: str,
        drawn: datetime,
        values: Mapping[str, float],
        *,
        basis: Literal["mole", "mass"] = "mole",
        scale: Literal["fraction", "percent"] | None = None,
        sd: float | None = None,
        label: str = "",
    ) -> str:
        """Enter a lab result, by component, and give the sample's id."""
        body = {"stream": stream, "drawn": drawn.isoformat(), "values": dict(values)}
        more = {"basis": basis, "scale": scale, "sd": sd, "label": label}
        return str(self._acknowledgement("POST", "samples", body | more)["ids"][0])

    def withdraw_sample(self, sample_id: str, reason: str = "") -> None:
        path = f"samples/{quote(sample_id, safe='')}/withdraw"
        self._connection.request("POST", path, {"reason": reason})

    def samples(self, start: datetime | None = None, end: datetime | None = None) -> pd.DataFrame:
        """The newest 1,000 samples by id, with a column for each component's mole fraction."""
        self._connection.catch_up()
        reply = self._connection.request("GET", "samples", None, limit=1000, **_span(start, end))
        listed = reply.json()["samples"]
        table = pd.DataFrame(listed, columns=["id", "drawn", "stream", "status", "reason", "label"])
        table = table.assign(drawn=pd.to_datetime(table["drawn"], utc=True, format="ISO8601"))
        return table.join(pd.DataFrame([each["fractions"] for each in listed])).set_index("id")

    def start_up(self) -> int:
        """Begin the start-up sequence, and give its run's number."""
        return int(self._command("POST", "start-up"))

    def shut_down(self) -> int:
        return int(self._command("POST", "shut-down"))

    def queue(self, plan: str | Path) -> int:
        """Have the service check and run a plan file, and give its run's number."""
        try:
            text = read_plan_text(plan)
        except PlanError as error:
            raise Refused(str(error), "invalid") from None
        source = Path(plan).name.encode(errors="replace").decode()[:200]
        return int(self._command("POST", "experiments", plan=text, source=source))

    def runs(self) -> list[RunInfo]:
        """The runs, newest first."""
        listed = self._connection.request("GET", "experiments", limit=1000).json()["runs"]
        return [RunInfo.model_validate(each) for each in listed]

    def run(self, number: int) -> RunInfo:
        response = self._connection.request("GET", f"experiments/runs/{number:d}")
        return RunInfo.model_validate_json(response.content)

    def pause(self) -> None:
        self._command("POST", "experiments/pause")

    def resume(self) -> None:
        self._command("POST", "experiments/resume")

    def answer(self, number: int, prompt: int, value: float | str | None = None) -> None:
        """Answer a run's open prompt. `prompt` is `run(number).prompt.number`."""
        self._command("POST", f"experiments/runs/{number:d}/prompts/{prompt:d}", value=value)

    def abort(self, number: int, *, keep_running: bool = False) -> None:
        """Abort a run. Its clean-up steps run, then the column stops unless `keep_running`."""
        self._command("POST", f"experiments/runs/{number:d}/abort", keep_running=keep_running)

    def wait_for_run(self, number: int, timeout_s: float = inf) -> RunInfo:
        """Wait until a run has finished, also through a pause, since a person may resume it."""
        for _ in self._watch(timeout_s, _RUN_POLL_S):
            if (info := self.run(number)).status == "finished":
                return info
            if info.has_ended:
                raise RunFailed(f"run {number} ({info.name}) {info.status}: {info.reason}")
        raise WaitTimeout(f"run {number} is still {info.status}: {info.reason or info.doing}")

    def run_data(self, number: int) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(self.export_run(number, "parquet")))

    def run_results(self, number: int) -> pd.DataFrame:
        """A row for each case of a run. `attrs["units"]` has each column's unit."""
        path = f"experiments/runs/{number:d}/results"
        content = self._connection.request("GET", path, format="parquet").content
        return pd.read_parquet(io.BytesIO(content))

    def export_run(self, number: int, suffix: Literal["csv", "parquet"] = "csv") -> bytes:
        path = f"experiments/runs/{number:d}/data"
        return self._connection.request("GET", path, format=suffix).content

    def save_record(self, number: int, directory: str | Path) -> None:
        """Copy a run's plan, rig file, details, data and events into a directory."""
        response = self._connection.request("GET", f"experiments/runs/{number:d}/record")
        with ZipFile(io.BytesIO(response.content)) as packed:
            packed.extractall(directory, RECORD_FILES)

    def report(self, number: int, beside: int | None = None) -> str:
        """The HTML of a run's report, or of its overlay with another run."""
        path = f"experiments/runs/{number:d}/report"
        return self._connection.request("GET", path, beside=beside).text


def _span(start: datetime | None, end: datetime | None) -> dict[str, str]:
    return {name: time.isoformat() for name, time in (("start", start), ("end", end)) if time}
