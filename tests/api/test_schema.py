"""Schemathesis, against every route that our own OpenAPI description lists."""

import time

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.specs.openapi import checks

from kaibel.api.access import rate_limits
from tests.live_service import TOKENS

CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
    checks.negative_data_rejection,
]
SLOWS_THE_REST = "/api/simulation/speed"
# With a made-up name in the path, no body would get past the look-up.
REAL_NAMES = {"tag": "heater", "loop": "side1", "alarm": "level_low", "name": "feed_q"}
SECONDS_FOR_A_ROUTE = 1.5
"""A route that solves a model gets fewer examples, and one at least."""


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_every_route_keeps_to_its_description_and_a_viewer_changes_nothing(
    running, mode, monkeypatch
):
    monkeypatch.setattr(rate_limits, "COMMAND_BURST", 10_000)
    api = running.client()
    schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 25
    for operation in operations:
        endless = "text/event-stream" in str(operation.definition.raw["responses"])
        can_be_wrong = operation.body or operation.query
        if not endless and operation.path != SLOWS_THE_REST and (can_be_wrong or mode.is_positive):
            fuzz(operation, mode, running.url)
    assert api.get("/health").status_code == 200

    api.post("/api/notes", json={"text": f"all {mode.value} examples are in"})
    running.audited(kind="note", message=f"all {mode.value} examples are in")
    tried = [e for e in running.service.history.events(limit=1000).events if e.actor == "viewer"]
    assert tried or not mode.is_positive
    assert [event for event in tried if event.accepted] == []


def fuzz(operation, mode, url):
    names = {p.name: REAL_NAMES[p.name] for p in operation.path_parameters if p.name in REAL_NAMES}
    acts = operation.method.lower() != "get" and mode.is_positive
    roles, spent_s = ["viewer", "engineer"] if acts else ["engineer"], []

    @given(operation.as_strategy(mode, path_parameters=names, headers=bearer("engineer")))
    @settings(max_examples=6, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    def check(case):
        if sum(spent_s) < SECONDS_FOR_A_ROUTE:
            began = time.monotonic()
            for role in roles:
                options = {"headers": bearer(role), "proxies": {"no_proxy": "127.0.0.1"}}
                case.call_and_validate(base_url=url, checks=CHECKS, timeout=120, **options)
            spent_s.append(time.monotonic() - began)

    check()


def bearer(role):
    return {"Authorization": f"Bearer {TOKENS[role]}"}
