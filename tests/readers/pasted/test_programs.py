"""What a program does around its equations either counts or is refused. It is never left out."""

import math

import numpy as np
import pytest

from sweep_engine import SweepError

pytestmark = pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")
PYTHON = "def f(t, y):\n    S, I = y\n    dS = -S\n    dI = S\n    return {}\ny0 = [1, 2]\n{}\n"
SOLVE = "solve_ivp(f, [0, 1], y0)"
R = """f <- function(t, y, p) with(as.list(c(y, p)), list(c(-b*S, S)))
init <- c(S = 1, I = 2)
p <- c(b = 1)
"""
JULIA = "function f!(du, u, p, t)\ndu[1] = -p[1]*u[1]\nend\nprob = ODEProblem(f!, [1], (0, 1), [4])\n"
MATLAB = "function dy = f(t, y)\n{}\ndy = [-(t < 90)*y(1); y(1)];\nend\n"

# The file, and the rate of the first state where t and every state are 2.
READ = [
    (".py", PYTHON.format("[dS/10, dI]", SOLVE), -0.2),
    (".py", "def f(x, y):\n    return -x*y**2\nsolve_ivp(f, [0, 1], [1])\ny(0) = 1", -8),
    (".py", "def f(y, t, b):\n    return [-b*y[0]]\nodeint(f, [1], t, args=(2*c,))\nc = 3", -12),
    (".txt", "pi = 0.5\ndxdt = pi*np.cos(np.pi*t/2)\nx(0) = 1", -0.5),
    (".txt", "e = 0.5\ndxdt = e*np.e**(-t)\nx(0) = 1", 0.5 * math.exp(-2)),
    (".txt", "dxdt = math.log(8, x) + -7 % 3 + 7//2\nx(0) = 1", 8),
    (".jl", "dx = log(x, 8) + -7 % 3 + 1/2x\nx(0) = 1", 2.25),
    (".R", "dx <- 2*7 %% 3*x\nx(0) = 1", 4),
    (".R", R + "ode(init, 0:9, f, p)", -2),
    (".jl", JULIA, -8),
    (".py", "dxdt = -a*np.abs(b)\na = 2, b = 3, x(0) = 1", -6),
    (".m", "b = 3;\node45(@(s, z) f(z, b), [0 1], [1 2]);\nfunction d = f(y, k)\nd = [-k*y(1); 0];\nend", -6),
    (".wl", "NDSolve[{x'[t] == -k/2 x[t] E^t, x[0] == 1} /. k -> 5, x, {t, 0, 1}]", -5 * math.exp(2)),
    (".tex", r"\dot x = \exp{x/T} + x\ln{8/x}, T = 4, x(0) = 1", math.exp(0.5) + 2 * math.log(4)),
    (".tex", r"\dot x = 3x {\color{red} - x + 1}, \quad t > 0 \\ x(0) = 1", 5),
    (".tex", "$\\dot x = -x$\\\\\n$\\quad + 3x^2$\n\n$x(0) = 1$", 10),
    (".txt", "x' = -x ---- (2)\nx(0) = 1", -2),
    (".txt", "x' = -3y (2.1)\ny' = x (2.2)\nx(0) = y(0) = 1", -6),
    (".txt", "x' = -3*x ; decays\nx(0) = 1", -6),
    (".txt", "dx/dt = -3x[t]x[t]\nx(0) = 1", -12),
    (".txt", "```\nd/dt(T) = 1 - 2T\nT(0) = 1\n```", -3),
]


@pytest.mark.parametrize(("ending", "text", "rate"), READ, ids=range(len(READ)))
def test_each_language_keeps_its_own_meaning(load, ending, text, rate):
    model = load(text, ending)
    assert model.rhs(2.0, np.full(len(model.states), 2.0))[0] == pytest.approx(rate)


def test_an_entry_within_a_formula_can_be_varied(load):
    assert load(JULIA, ".jl").parameters == {"p_1": 4}


REFUSED = [
    (".py", PYTHON.format("[dS, dI]", f"y0 = y0/3\n{SOLVE}"), "changes all of y0"),
    (".py", PYTHON.format("[dS, dI]", "solve_ivp(f, [0, 1], y0/3)"), "plain list of initial values"),
    (".py", PYTHON.format("[dS, dI]", "solve_ivp(partial(f, b=5), [0, 1], y0)"), "the function itself"),
    (".py", PYTHON.format("365*np.array([dS, dI])", SOLVE), "plain list of the rates"),
    (".R", R + "p <- p/365\node(init, 0:9, f, p)", "changes all of p"),
    (".R", R + "p[1] <- 5\node(init, 0:9, f, p)", "given twice"),
    (".R", R + "ode(init, 0:9, f, p*2)", "plain list of the values"),
    (".R", R + 'ode(init, 0:9, f, p, method = "iteration")', "difference equations"),
    (".jl", JULIA + "solve(prob, callback=cb)", "events are not read"),
    (".jl", JULIA + "prob = remake(prob, p=[7])", "remake"),
    (".m", "ode45(@f, [0 1], [1 2]);\n" + MATLAB.format("t = mod(t, 365);"), "t is time"),
    (".m", "ode45(@f, [1990 2020], [1 2]);\n" + MATLAB.format(""), "time starts at 0"),
    (".txt", "dx/dt = rx(1 − x\nK)\nr = 1\nK = 2\nx(0) = 1", "bar of a fraction"),
    (".txt", "dx/dt = -kx\nk = 0.2 d−1\nd = 1\nx(0) = 1", "looks like a unit"),
    (".txt", "dx/dt = -k*x\nk = 10−3–10−2\nx(0) = 1", r"\[0.001, 0.01\]"),
    (".txt", "dx/dt = -x\nx(0) = x0 ≥ 0\nx0 = 9", "ends in an inequality"),
    (".tex", r"$\dot x = -kx$, $x(0) = 1$, $k = 1$/14", "goes on outside its formula"),
    (".txt", "dx/dt = -2x\n" + "{\n" * 5000, "the limit"),
]


@pytest.mark.parametrize(("ending", "text", "message"), REFUSED, ids=range(len(REFUSED)))
def test_what_cannot_be_followed_is_refused_by_name(load, ending, text, message):
    with pytest.raises(SweepError, match=message):
        load(text, ending)
