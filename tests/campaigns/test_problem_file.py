"""A problem as a TOML file, typed rightly and wrongly."""

import numpy as np
import pytest
from reaction import TOML, campaign

import jaxmoea as jm
from jaxmoea.campaigns.problem_file import read_problem

EVERY_KIND = """
name = "Coupling"
[variables]
plates = { type = "integer", min = 1, max = 64, log = true }
"wall (mm)" = { options = [2, 3, 5], ordered = true }
stirred = { type = "binary" }
order = { type = "permutation", size = 3 }
blend = { type = "simplex", size = 2, total = 100 }

[variables.rpm]
min = 100
max = 900
step = 50
when = { stirred = true }

[objectives]
yield = { goal = "max", threshold = 40 }
cost.goal = "Minimise"

[limits]
pH = { at_least = 6, at_most = 8 }
cost = { at_most = 0.3 }
"""


def test_every_kind_is_what_python_would_make(tmp_path):
    found = campaign(tmp_path, EVERY_KIND)
    variables = {
        "plates": jm.Integer(1, 64, log=True),
        "wall (mm)": jm.Choice([2, 3, 5], ordered=True),
        "stirred": jm.Binary(),
        "order": jm.Permutation(3),
        "blend": jm.Simplex(2, total=100),
        "rpm": jm.Real(100, 900, step=50, when={"stirred": True}),
    }
    expected = jm.Problem.from_host(None, variables=variables, n_objectives=2).space
    problem = found.problem
    assert problem.space.layout == expected.layout
    assert problem.space.exact_box.kinds == expected.exact_box.kinds
    np.testing.assert_array_equal(problem.space.bounds, expected.bounds)
    assert (problem.name, problem.maximize) == ("Coupling", (True, False))
    assert dict(problem.outputs.thresholds) == {0: 40}
    assert found.outputs == ["yield", "cost", "pH"]
    assert found.constraints(np.array([[50, 0.1, 8.5]])).tolist() == [[-2.5, 0.5, -0.2]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_notepad_saves_it(tmp_path, encoding):
    (tmp_path / "a.toml.txt").write_text(TOML, encoding, newline="\r\n")
    found = read_problem(tmp_path / "a.toml.txt")
    assert found.wanted.labels["solvent"][2] == "Föhre" and found.units["temp"] == "°C"


MISTAKES = [
    ("[variables]", "[variabels]", "variabels: there is no such key. Did you mean variables?"),
    ("[variables]", "[Parameters]", "Parameters: there is no such key. Did you mean variables?"),
    ("[limits]", "[constraints]", "Did you mean limits?"),
    ("[limits]", "[[limits]]", "limits: this is not a section of names. Write [limits]"),
    ("[objectives]", "", "objectives: this section is missing"),
    ("[limits]", "", "objectives.purity.at_least: there is no such key"),
    ("min = 30", "lower = 30", "variables.temp.lower: there is no such key. Did you mean min?"),
    ("step = 5", "stpe = 5", "variables.temp.stpe: there is no such key. Did you mean step?"),
    ("min = 30, ", "", "variables.temp.min: this key is missing"),
    ("min = 30", "min = 300", "variables.temp.min: 300 is above max"),
    ("min = 30", 'min = "30"', "variables.temp.min: '30' must be a number"),
    ("min = 30", "min = 30 °C", "Leave out the unit"),
    ("min = 30", "min = −30", "Write a minus as -"),
    ("min = 30,", "min = 30", "Put a comma between"),
    ("min = 30", 'type = "float", min = 30', "Did you mean real?"),
    ("min = 0.5", "min = 0,5", "Write numbers as 0.9"),
    ("min = 0.5", "min = .5", "Write numbers as 0.5"),
    ("min = 0.5", "min = 0", "variables.hours.min: 0 has no logarithm"),
    ("log = true", "log = True", "Write true or false"),
    ("log = true", 'log = "yes"', "variables.hours.log: 'yes' must be true or false"),
    ("log = true", "ordered = true", "variables.hours.ordered: the type real has only"),
    ("log = true", "\nlog = true", "Keep { ... } on one line"),
    ("hours =", "reaction time =", "Put the name in quotes"),
    ("hours =", "Größe =", "Put the name in quotes"),
    ("hours =", "temp =", "Give each name only once"),
    ("hours =", "cost =", "objectives.cost: that is also a variable"),
    ("hours =", '"hours " =', "none around it"),
    ('["THF", "DMF", "Föhre"]', "[30, 130]", "write it as in temp = { min = 30, max = 130 }"),
    ('["THF", "DMF", "Föhre"]', "[THF, DMF]", "Put text in quotes"),
    ('["THF", "DMF", "Föhre"]', '["THF, DMF"]', "'THF, DMF' is one option"),
    ('["THF", "DMF", "Föhre"]', "[“THF”, “DMF”]", "Use straight quotes"),
    (
        '["THF", "DMF", "Föhre"]',
        "{ options = [0,5, 1, 2] }",
        "line 5: [0,5, 1, 2] may have decimal",
    ),
    ('"DMF"', '"THF"', "solvent has the option 'THF' twice"),
    ('{ solvent = "THF" }', '"THF"', "variables.water.when: write 'THF' as in"),
    ('{ solvent = "THF" }', '{ solvnet = "THF" }', "Did you mean solvent?"),
    ('{ solvent = "THF" }', '{ solvent = "TFH" }', "when solvent is 'TFH', which it never is"),
    ('"minimize"', '"minimze"', "objectives.cost.goal: there is no goal 'minimze'. Did you mean"),
    ('"minimize"', "minimize", "Put text in quotes"),
    ('cost = "minimize"', 'cost: "minimize"', "Write = between"),
    ('goal = "maximise", ', "", "objectives.yield.goal: this key is missing"),
    ('goal = "maximise"', "maximize = true", "Did you mean goal?"),
    ("{ at_least = 95 }", '">= 95"', "write it as in purity = { at_least = 95 }"),
    ("at_least = 95", "min = 95", "Did you mean at_least?"),
    ("at_least = 95", "at_least = 95%", "Leave out the unit"),
    ("at_least = 95", "", "limits.purity: give at_least, at_most or both"),
    ("at_least = 95", "at_least = 95, at_most = 90", "it must be below at_most"),
    ("purity =", "temp =", "limits.temp: that is also a variable; bound it by its min and max"),
    ("purity =", "Yield =", "limits.Yield: spell it as the objective yield"),
]


@pytest.mark.parametrize(("right", "wrong", "message"), MISTAKES)
def test_a_mistake_is_named_with_its_remedy(tmp_path, right, wrong, message):
    with pytest.raises(ValueError, match=r"reaction\.toml") as error:
        campaign(tmp_path, TOML.replace(right, wrong))
    assert message in str(error.value)
