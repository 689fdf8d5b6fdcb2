"""schemathesis makes requests from the OpenAPI document, sound and unsound, and sends them in this process.

OXIWARD_FUZZ_EXAMPLES=100 pytest tests/api/test_fuzzed.py --timeout=0    # a longer run
"""

import os
import traceback
from collections import Counter

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from oxiward_core.operations import health
from oxiward_web.app import create_app
from tests.support.furnished import Furnished, nothing_leaves

EXAMPLES = int(os.environ.get("OXIWARD_FUZZ_EXAMPLES", "3"))
CHECKS = (not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance)


def cases_for(operation):
    found = []
    for mode in GenerationMode:
        if mode == GenerationMode.NEGATIVE and not (operation.query or operation.body):
            continue

        @settings(max_examples=EXAMPLES, phases=[Phase.generate])
        @given(operation.as_strategy(generation_mode=mode), st.integers(0, 4))
        def collect(case, die):
            found.append((case, die < 4))

        collect()
    return found


@pytest.fixture(scope="module")
def cases():
    """Made once, for both databases."""
    schema = schemathesis.openapi.from_dict(create_app(None).openapi())
    schema.config.generation.update(with_security_parameters=False)
    with nothing_leaves():
        return [cases_for(result.ok()) for result in schema.get_all_operations()]


def test_no_request_meets_a_server_error_or_an_undocumented_answer(cases, database, clock, monkeypatch):
    monkeypatch.setattr(health, "why_not_ready", lambda *_: None)  # with no ingest, /readyz is rightly a 503
    installation = Furnished(database, clock)
    api, start, statuses, faults = installation.api, installation.rows(), Counter(), {}
    headers = {"Authorization": api.admin.headers["authorization"]}
    with nothing_leaves():
        for of_one_operation in cases:
            for case, with_real_ids in of_one_operation:
                if with_real_ids:
                    use_ids(case, installation.ids_for(case.path))
                try:
                    response = case.call(app=api, base_url="http://testserver", headers=headers)
                    statuses[response.status_code // 100] += 1
                    case.validate_response(response, checks=CHECKS)
                except (Exception, FailureGroup) as error:
                    cause = "".join(traceback.format_exception(error, limit=-3, chain=False))
                    faults.setdefault((case.operation.label, type(error)), cause[:3000])
            if case.method != "GET":
                installation.restore(start)
    print(
        f"{statuses.total()} requests to {len(cases)} operations; by first digit of status: {dict(statuses)}"
    )
    assert not faults, "\n".join(f"{label}\n{cause}" for (label, _), cause in faults.items())
    assert statuses[2] > statuses.total() / 5


def use_ids(case, ids):
    """Made-up ids get no further than a 404."""
    for values in (case.path_parameters, case.query, case.body):
        if isinstance(values, dict):
            values.update({name: ids[name] for name in values if name in ids and name.endswith("_id")})
