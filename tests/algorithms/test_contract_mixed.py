"""What every algorithm promises, on a problem with every kind of variable."""

import pytest
from contract import assert_keeps, contract_cases

from jaxmoea.contract.checking import RULES

pytestmark = pytest.mark.usefixtures("strict_promotion")

USUAL = {rule: ["nsga2"] for rule in RULES if rule.startswith("mixed")}
USUAL["mixed_variables"] += ["ensemble", "gde3"]


@pytest.mark.parametrize(("name", "precision", "rules"), [*contract_cases(USUAL)])
def test_rules(name, precision, rules, request):
    # Unoptimised, GDE3's return from beyond a bound rounds differently in `run` and in `ask`.
    if (name, rules) != ("gde3", ["mixed_ask_and_tell"]):
        request.getfixturevalue("quick_compiles")
    assert_keeps(name, precision, rules)
