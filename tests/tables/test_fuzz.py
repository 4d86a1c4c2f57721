"""Damaged files and random text give a result or a SweepError, and nothing else."""

import random

import pytest

import sweep_engine as se
from sweep_engine.analysis.source import of_table
from sweep_engine.study.data import read_data
from sweep_engine.study.ranges import read_ranges

pytestmark = pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning", "error::RuntimeWarning")

PIECES = [
    *"\n\n\t ,,;|\"'#%.-+e019()[]{}<>/\\=&:^*×·−–²⁻½±é٣①\0\u00a0\u2028\ufeff",
    *("1e308", "-1e308", "1e-320", "1e999", "inf", "NA", "Total", "10", "0", "9" * 30, "sep=", "2020-W53"),
    *("table ", "par ", "[1..3]", "<apply>", "</apply>", "<ci>", ' xmlns=""', "&#10;", "<!--", "p:"),
]
MODEL = {"equations": "x[i]' = sum(C[i,j]*x[j])", "initial": {"x": 1}}
SBML = """<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"
xmlns:p="http://www.sbml.org/sbml/level3/version1/layout/version1" p:required="false">
<model id="m">
<listOfCompartments><compartment id="V" size="2" constant="true"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="V" initialAmount="3" hasOnlySubstanceUnits="false"
boundaryCondition="false" constant="false"/></listOfSpecies>
<listOfReactions><reaction id="R" reversible="false" fast="false">
<listOfReactants><speciesReference species="A" stoichiometry="1" constant="true"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/>
<cn>0.5</cn>
<ci>A</ci>
</apply></math></kineticLaw></reaction></listOfReactions>
<p:listOfLayouts/>
</model></sbml>"""
READERS = {
    "table.csv": (
        "Title\nsite,a,y\nn,0.25,3×10²\ns,1.5,41\n,1.75,341\ne,7,2.5\nw,0·5,19\n,7.5,21.5\nAll,9.25,362.5\n",
        lambda path: of_table(se.read_table(path), "y", None),
    ),
    "dates.csv": (
        "when;y\n2020-03;1,5\n2020-W20;4\n1 June 2020;9\n2020-07-13 12:00;2\n",
        lambda path: read_data({"file": path, "time": "when", "start": "2020-01-01"}, "", ["y"]),
    ),
    "ranges.csv": ("name,low,high,dist\nbeta,0.1,0.5,unif\ngamma,1e-3,2,logunif\nN,5,9,\n", read_ranges),
    "ranges.txt": ("beta 0.1 0.5\ngamma 1e-3 2\nN 5 9\n", read_ranges),
    "array.csv": (
        ",a,b,Sum\na,1.5,2,3.5\nb,4,0.25,4.25\nSum,5.5,2.25,7.75\n",
        lambda path: se.load_model({**MODEL, "parameters": {"C": {"file": path}}}),
    ),
    "model.ode": (
        "par a=0.5, b=2\nf(u)=u^2/(1+u)\ntable w % 3 0 1 t*a\nx[1..2]'=-a*x[j]+f(b)*w(t)\ninit x1=1\n"
        "global 1 x1-2 {x1=0}\naux z=if(x1>b)then(1)else(0)\n@ total=9\ndone\n",
        se.load_model,
    ),
    "model.xml": (SBML, se.load_model),
}


def damaged(text, chance):
    if chance.random() < 0.1:
        return "".join(chance.choices(PIECES, k=chance.randrange(40)))
    for _ in range(chance.randint(1, 3)):
        lines = text.split("\n")
        at = chance.randrange(len(text) + 1)
        if chance.random() < 0.3:
            lines[chance.randrange(len(lines))] = "\n".join(chance.choices(lines, k=chance.randrange(3)))
            text = "\n".join(lines)
        else:
            text = text[:at] + chance.choice(["", *PIECES]) + text[at + chance.choice([0, 0, 1, 4]) :]
    return text


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    sample, read = READERS[name]
    chance = random.Random(name)
    refusals = []
    for text in [sample, *(damaged(sample, chance) for _ in range(40))]:
        (tmp_path / name).write_text(text, "utf-8")
        try:
            read(tmp_path / name)
        except se.SweepError:
            refusals.append(text)
    assert refusals and sample not in refusals
