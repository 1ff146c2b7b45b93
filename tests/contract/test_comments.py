import re

import pytest

from cellgauge_services.runtime import contract as served
from tests.support.command import ROOT
from tools.contract import read_contract, route


@pytest.fixture(scope="module")
def contract():
    return read_contract()


def test_everything_in_the_contract_has_a_comment(contract):
    one_of_each_kind = {
        *("StateService", "StateService.EstimateState", "Battery", "Battery.profile_name"),
        *("Battery.profile_source", "Method", "Method.METHOD_IC_PEAK"),
    }
    assert {f"cellgauge.v1.{name}" for name in one_of_each_kind} <= contract.comments.keys()
    assert [name for name, comment in contract.comments.items() if not comment] == []


def test_every_rpc_has_a_json_route_of_its_own(contract):
    routes = {route(method) for method in contract.methods}
    assert len(routes) == sum(len(service.methods) for service in served.services())
    assert all(path.startswith("/v1/") for _, path in routes)


def test_every_link_within_the_reference_leads_to_one_heading():
    page = (ROOT / "docs/api-reference.md").read_text()
    headings = [heading.lower() for heading in re.findall(r"^#+ (.*)", page, re.M)]
    assert {headings.count(target) for target in re.findall(r"\]\(#(\w+)\)", page)} == {1}
