"""The table of methods. To add one, write its file and list it here. Nothing here needs JAX."""

import dataclasses
import pkgutil
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

from sweep_engine.system import features

DIFFRAX = "diffrax:"  # followed by the name of any of its one-step solvers
_FIXED_STEPS = "fixed_steps"


class Family(Enum):
    ODE = "ODE"
    CAPUTO = "Caputo"


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    family: Family
    order: int | None  # on a smooth solution
    explicit: bool
    accuracy: str  # the module of accuracy/ that holds its solves to the promise
    prose: str  # for the methods paragraph of a report
    builder: str  # under solvers/, as "module:name"
    support: features.Support
    needs_xla: str | None = None  # why no other backend can run it
    long_solve: int = 500  # steps, whose errors of rtol each could add up to half of the promise
    fallback: "Method | None" = None  # takes the samples that fail for a reason peculiar to this method

    @property
    def adaptive(self) -> bool:
        return self.accuracy != _FIXED_STEPS

    @property
    def on_grid(self) -> bool:
        """Whether it is a rule for the loop on a fixed grid."""
        return self.family is Family.CAPUTO and not self.adaptive

    def build(self, sample: Any) -> Any:
        """A `Stepper` for a sample's `Flow`, or on a grid a `Rule` for its `Equations`. Imports JAX."""
        return pkgutil.resolve_name(f"sweep_engine.solvers.{self.builder}")(sample)


_ode = partial(Method, family=Family.ODE, support=features.ODE_METHODS, accuracy="ode")
_caputo = partial(Method, family=Family.CAPUTO, support=features.CAPUTO_METHODS)

_LISTED = (
    _ode(
        name="tsit5",
        order=5,
        explicit=True,
        prose="Tsitouras's adaptive 5(4) Runge-Kutta method",
        builder="ode.tsit5:Tsit5",
    ),
    _ode(
        name="dop853",
        order=8,
        explicit=True,
        prose="Dormand and Prince's adaptive Runge-Kutta method of order 8",
        builder="ode.dop853:Dop853",
    ),
    _ode(
        name="taylor",
        order=None,  # chosen from the tolerance
        explicit=True,
        prose="an adaptive Taylor-series method",
        builder="ode.taylor:Taylor",
        long_solve=140,  # which span as much time, and so as much growth of an early error
    ),
    _ode(
        name="rosenbrock",
        order=5,
        explicit=False,
        prose="an adaptive Rosenbrock method",
        builder="ode.rosenbrock:Rosenbrock",
    ),
    _caputo(
        name="l123",
        order=3,
        explicit=False,
        accuracy="caputo",
        prose="the implicit L1-2-3 scheme, with adaptive steps",
        builder="fractional.cubic:L123",
    ),
    _caputo(
        name="gl",
        order=1,
        explicit=True,
        accuracy=_FIXED_STEPS,
        prose="the explicit Grünwald-Letnikov scheme",
        builder="fractional.rules:grunwald_letnikov",
    ),
    _caputo(
        name="pece",
        order=2,
        explicit=True,
        accuracy=_FIXED_STEPS,
        prose="the fractional Adams predictor-corrector method",
        builder="fractional.rules:predictor_corrector",
    ),
    _caputo(
        name="trapezoid",
        order=2,
        explicit=False,
        accuracy=_FIXED_STEPS,
        prose="the implicit product trapezoidal rule",
        builder="fractional.rules:trapezoid",
    ),
)
METHODS = {method.name: method for method in _LISTED}
FOR_STIFF = METHODS["rosenbrock"]
TAYLOR = METHODS["taylor"]
CHOICES = ("auto", *METHODS, f"{DIFFRAX}<Solver>")


def names_of(family: Family) -> list[str]:
    return [name for name, method in METHODS.items() if method.family is family]


def described(name: str) -> Method:
    """As `find`, for a method that has run: it does not ask diffrax, and so does not import JAX."""
    if name in METHODS:
        return METHODS[name]
    return _ode(
        name=name,
        order=None,
        explicit=False,
        prose=f"{name.removeprefix(DIFFRAX)} from diffrax",
        builder="ode.diffrax:Diffrax",
        needs_xla="diffrax solvers run on xla",
    )


def find(name: str) -> Method:
    """A listed method, or a solver of diffrax. One that diffrax lacks is refused."""
    if name in METHODS:
        return METHODS[name]
    from sweep_engine.solvers.diffrax_names import is_adaptive

    accuracy = "ode" if is_adaptive(name.removeprefix(DIFFRAX)) else _FIXED_STEPS
    return dataclasses.replace(described(name), accuracy=accuracy)
