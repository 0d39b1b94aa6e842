"""What every algorithm promises. A class in ALGORITHMS is tested here without further ado."""

import pytest
from contract import ALGORITHMS, assert_keeps, contract_cases

from jaxmoea.contract.checking import RULES

pytestmark = pytest.mark.usefixtures("quick_compiles", "strict_promotion")

# Each of these groups traces or compiles programs of its own. All the other rules share one.
COSTLY = {
    "methods randomness": [],
    "smallest": ["ensemble", "nsga2"],
    "ten_objectives": ["nsga3"],
    "host_function": ["nsga2", "omoea"],
    "ask_and_tell empty_slots": ["ensemble", "nsga2"],
    "transformations": ["nsga2"],
    "accelerators": ["ensemble", "nsga2"],
}
SHARED = [r for r in RULES if r not in " ".join(COSTLY).split() and not r.startswith("mixed")]
USUAL = {" ".join(SHARED): ALGORITHMS} | COSTLY


@pytest.mark.parametrize(("name", "precision", "rules"), [*contract_cases(USUAL)])
def test_rules(name, precision, rules):
    assert_keeps(name, precision, rules)
