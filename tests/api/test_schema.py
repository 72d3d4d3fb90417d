"""Schemathesis, against our own OpenAPI description."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.specs.openapi import checks

from tests.live import TOKENS

CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
    checks.negative_data_rejection,
]
ENDLESS_OR_SLOWING = {"/api/stream", "/api/simulation/speed"}
REAL_NAMES = {"tag": "heater", "loop": "side1", "alarm": "level_low", "name": "feed_q"}


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_every_route_does_what_the_description_says(running, mode):
    api = running.client()
    schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 25
    for operation in operations:
        can_be_wrong = operation.body or operation.query
        if operation.path not in ENDLESS_OR_SLOWING and (can_be_wrong or mode.is_positive):
            fuzz(operation, mode, running.url)
    assert api.get("/health").status_code == 200


def fuzz(operation, mode, url):
    headers = {"Authorization": f"Bearer {TOKENS['engineer']}"}
    names = {p.name: REAL_NAMES[p.name] for p in operation.path_parameters}

    # With a made-up name in the path, no body would get past the look-up.
    @given(operation.as_strategy(mode, path_parameters=names, headers=headers))
    @settings(max_examples=6, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    def check(case):
        case.call_and_validate(base_url=url, checks=CHECKS, proxies={"no_proxy": "127.0.0.1"})

    check()
