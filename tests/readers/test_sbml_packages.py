"""A package counts only where it changes the mathematics."""

import numpy as np
import pytest

from sweep_engine.errors import SweepError
from sweep_engine.model.importing import read_sbml

CORES = {
    (2, 1): "level2",
    (2, 4): "level2/version4",
    (3, 1): "level3/version1/core",
    (3, 2): "level3/version2/core",
}
RATE = "<apply><times/><cn>-2</cn><ci>x</ci></apply>"


def decay(package, required="true", inside="", attribute="", level=(3, 1), rate=RATE):
    """The prefix is never the name of the package."""
    space = package if ":" in package else f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    return f"""<sbml xmlns="http://www.sbml.org/sbml/{CORES[level]}" level="{level[0]}" version="{level[1]}"
        xmlns:p="{space}" p:required="{required}"><model id="m" name="a &amp; &quot;b&quot;">
        {inside}
        <listOfParameters><parameter id="x" value="1" constant="false" {attribute}/></listOfParameters>
        <listOfRules><rateRule variable="x"><math xmlns="http://www.w3.org/1998/Math/MathML">{rate}</math>
        </rateRule></listOfRules></model></sbml>"""


def rate_at_one(text):
    return read_sbml(text).rhs(0.0, np.ones(1))[0]


@pytest.mark.parametrize("level", CORES)
def test_a_package_that_is_only_declared_changes_nothing(level):
    for package in ("layout", "comp", "qual", "distrib", "fbc", "spatial", "http://example.org/new"):
        assert rate_at_one(decay(package, inside="<p:listOfThings/>", level=level)) == -2


@pytest.mark.parametrize(
    "text",
    [
        decay(
            "render", "false", '<p:listOfStyles><p:style stroke="?"><parameter/></p:style></p:listOfStyles>'
        ),
        decay("layout", "false", '<p:listOfLayouts><p:layout p:id="x"/></p:listOfLayouts>', level=(2, 4)),
        decay("comp", inside='<p:listOfPorts><p:port p:id="port" p:idRef="x"/></p:listOfPorts>'),
        decay("fbc", "false", attribute='p:charge="1"'),
        decay("spatial", attribute='p:isSpatial="false"'),
        decay("http://example.org/new", "false", "<p:remark/>"),
    ],
    ids=range(6),
)
def test_what_a_package_only_describes_is_passed_over(text):
    assert rate_at_one(text) == -2


DRAW = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal">normal</csymbol>'
USES = {
    "comp": {"inside": "<p:listOfSubmodels><p:submodel/></p:listOfSubmodels>"},
    "qual": {"inside": "<p:listOfTransitions><p:transition/></p:listOfTransitions>"},
    "fbc": {"inside": "<p:listOfObjectives><p:objective/></p:listOfObjectives>", "required": "false"},
    "arrays": {"inside": "<p:listOfDimensions><p:dimension/></p:listOfDimensions>", "required": "false"},
    "multi": {"attribute": 'p:speciesType="a"'},
    "spatial": {"attribute": 'p:isSpatial="true"'},
    "distrib": {"rate": f"<apply>{DRAW}<cn>0</cn><cn>1</cn></apply>"},
    "http://example.org/new": {"inside": "<p:force/>"},
}


@pytest.mark.parametrize("package", USES)
def test_a_package_that_changes_the_mathematics_is_refused_by_name(package):
    with pytest.raises(SweepError, match=f"line [345]: the model uses the SBML package '{package}'"):
        read_sbml(decay(package, **USES[package]))


def test_a_fault_below_a_diagram_keeps_its_line():
    text = decay("layout", "false", "<p:listOfLayouts>\n\n\n</p:listOfLayouts>", rate="<ci>y</ci>")
    with pytest.raises(SweepError, match="line 8"):
        read_sbml(text)
