import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import SweepError, SweepWarning
from sweep_engine.model.importing import read_xppaut
from sweep_engine.model.model_file import from_table, to_table

FILE = """\
# Prey under a seasonal harvest
PARAM r=2, K = 10  a=.5
p H=1e-1
number half=0.5
!top=R*k
eaten(n,a)=a*n/(1+n)
season(t)=heav(t-1)
dN/dt=r*n*(1-N/k) \\
   - loss - h*Season(T)
y' = if(n>1)then(half*LOSS)else(-y)
z'=top
loss = eaten(n, 2*A)*y
table w % 3 0 1 t^2
global -1 {n-w(2)} {y=y+1; h=0}
aux total=n+y
aux loss=loss
aux a=2*a
init n=4
Y(0)=3
" a note for the reader = nothing
@ total=50, meth=cvode
done
anything at all
"""


def test_a_file_with_every_supported_statement_gives_its_rates(load, value_at):
    model = load(FILE, ".ode")
    assert model.values == {"r": 2, "K": 10, "a": 0.5, "H": 0.1, "N(0)": 4, "y(0)": 3, "z(0)": 0}
    np.testing.assert_allclose(model.rhs(1, [4, 3, 0]), [4.8 - 2.4 - 0.1, 1.2, 20])
    np.testing.assert_allclose(model.with_values(K=5).rhs(0, [1, 3, 0]), [1.6 - 1.5, -3, 10])
    assert [value_at(model, name, 0) for name in ("total", "a_aux")] == [7, 1]
    assert (model.description, model.nonnegative) == ("Prey under a seasonal harvest", False)
    assert from_table(to_table(model)).rates == model.rates


# What XPPAUT 8.0 computes.
@pytest.mark.parametrize(
    ("formula", "expected"),
    {"2^3^2": 64, "2*3<4": 2, "1+2<4": 2, "5-2<1": 5, "0|1+1": 2, "1&2*3": 3, "-1<0": 0, "3<2^2": 0}.items(),
)
def test_precedence_is_xppauts_with_a_warning_where_that_is_unusual(formula, expected):
    with pytest.warns(SweepWarning, match="line 1: this is read as XPPAUT reads it"):
        assert read_xppaut(f"x'={formula}").rhs(0, [0]) == [expected]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("formula", "expected"),
    {
        "-2^2": -4,
        "2**3*(1<2)": 8,
        "(1<2)&(2<1)|(2==2)": 1,
        "2*if(1)then(2)else(5)^2": 8,
        "not(0)+1": 2,
        "mod(-1,3)+10*mod(1,-3)+100*mod(-1,-3)": -388,
        "heav(0)+sign(0)+flr(-1.5)": -1,
        "LOG(10)+ln(PI)": math.log(10 * math.pi),
    }.items(),
)
def test_functions_have_xppauts_values(formula, expected):
    assert read_xppaut(f"x'={formula}").rhs(0, [0]) == pytest.approx([expected])


def test_arrays_and_blocks_are_written_out():
    model = read_xppaut("x0=5\nx[1..2]'=x[j-1]-[j]*x[j]\n%[1..2]\nu[j]'=v[j]\nv[j]=2*x[j]\n%\ninit x[1..2]=3")
    assert model.initial == {"x1": 3, "x2": 3, "u1": 0, "u2": 0}
    np.testing.assert_allclose(model.rhs(0, [1, 2, 0, 0]), [4, -3, 2, 4])


def test_a_start_time_shifts_the_clock_and_named_sets_are_warned_of():
    with pytest.warns(SweepWarning, match="t0=5"):
        assert read_xppaut("x'=t\n@ t0=5").rhs(1, [0]) == [6]
    with pytest.warns(SweepWarning, match="line 3: named sets"):
        assert read_xppaut("x'=a\npar a=1\nset fast {a=2}").parameters == {"a": 1}


@pytest.mark.parametrize(
    ("line", "message"),
    {
        "global 2 x-1 {x=0}": "a sign of 1, -1 or 0",
        "global 1 x-1 x=0": "expected global sign",
        "global 1 x-1 {x}": "expected name=formula",
        "global 1 x-1 {xx=0}": "'xx' is neither. Did you mean 'x'",
        "global 1 x-1 {arret=1}": "arret",
        "global 1 x-1 {x=ran(1)}": "'ran'",
        "wiener w": "wiener",
        "markov z 2": "markov",
        "table f f.tab": "f.tab: cannot read",
        "table f @ f.tab": "two variables",
        "table f % 1 0 1 t": "1 points",
        "table f % 5 1 0 t": "lower end",
        "table f % 5 0 1": "expected table name",
        "table f % 5 0 1 x*t": "depends on 'x'",
        "table f % 5 0 1 a*t\npar a=1\nglobal 1 x {a=2}": "depends on 'a'",
        "bdry x-1": "bdry",
        "special k=conv(even,3,1,w,x)": "special",
        "export {x} {y}": "export",
        "#include other.ode": "#include",
        "0=x-1": "algebraic",
        "y(t+1)=y": "difference equations",
        "@ meth=discrete": "difference equations",
        "y'=delay(x,1)": "'delay'",
        "y'=ran(1)": "'ran'",
        "y'=sum(0,2)of(i')": "'sum'",
        "y(t)=int{exp(-t)#x}": "integral equations",
        "par a=1/4": "not a number",
        "par X=1": "already defined on line 1",
        "init y=1": "'y' is not a state",
        "y'=xx": "unknown name 'xx'",
        "y'=2x": r"'\*' is missing",
        "y'=if(x)then(1)": "expected 'else",
        "!a=x": "only parameters",
        "y[1..99999999]'=1": "limits",
    }.items(),
)
def test_the_rest_is_refused_by_name_and_line(load, line, message):
    with pytest.raises(SweepError, match=rf"model\.ode: line 2: .*{message}"):
        load(f"x'=-x\n{line}\ndone", ".ode")


def test_functions_that_recurse_or_multiply_are_refused():
    with pytest.raises(SweepError, match="calls itself"):
        read_xppaut("f(u)=f(u)\nx'=f(x)")
    doubling = "".join(f"f{k + 1}(u)=f{k}(u+1)*f{k}(2*u)\n" for k in range(40))
    with pytest.raises(SweepError, match="operations, the limit"):
        read_xppaut(f"f0(u)=u\n{doubling}x'=f40(x)")


WORDS = [*"nyaT()[]+-*^,='<&!@%\\\n 01", "if(", "not", "(0)", "[1..2]", "[j]", "aux ", "par ", "eaten("]


@pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")
@settings(max_examples=300)
@given(
    st.integers(0, len(FILE)),
    st.integers(0, 6),
    st.lists(st.sampled_from(WORDS) | st.characters(), max_size=3),
)
def test_any_edit_gives_a_model_that_round_trips_or_a_clean_error(start, length, words):
    try:
        model = read_xppaut(FILE[:start] + "".join(words) + FILE[start + length :])
    except SweepError:
        return
    assert from_table(to_table(model)).rates == model.rates


def test_many_aux_lines_of_one_name_each_get_a_short_name():
    model = read_xppaut("x'=1\n" + "".join(f"aux a={k}\n" for k in range(400)))
    assert len(model.written.helpers) == 400
    assert max(map(len, model.written.helpers)) < 12
