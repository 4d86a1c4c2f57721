"""The rewritings. Each gives an equal form, or None if it has nothing to change."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from random import Random
from typing import Any

from benchmarks.corpus.rewritings.form import OF_EQUILIBRIA, WINDOWED, Form, formula, term_of, with_term
from benchmarks.corpus.rewritings.terms import Term, sum_of, terms_of, without_opposites
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import ARITHMETIC

_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
# Terms that are in the unit of their first argument.
_PROPORTIONAL = ("max", "min", "at", "final", "integral", "mean", "equilibrium")


def _shuffled(items: Iterable[Any], random: Random) -> list[Any]:
    items = list(items)
    return random.sample(items, len(items))


def _each_node(form: Form, change: Callable[[Expr], Expr]) -> Form:
    return form.changed(lambda node: ex.rewrite([node], change)[0])


def _without_helpers(form: Form) -> Form:
    while set(ex.names_in(form.helpers.values())) & set(form.helpers):
        form = form.substituted(form.helpers)
    return replace(form.substituted(form.helpers), helpers={})


def rename(form: Form, random: Random) -> Form:
    """States swap names, and so do parameters, so that every name misleads. The equations change places."""
    new = {}
    for group in (form.rates, form.parameters, form.helpers):
        names = _shuffled(group, random)
        new |= dict(zip(names, names[1:] + names[:1]))
    nodes = {old: ex.name(name) for old, name in new.items()}

    def rekeyed(table: dict[str, Any]) -> dict[str, Any]:
        return {new[name]: value for name, value in table.items()}

    outputs = dict(zip(form.outputs, ex.substitute(form.outputs.values(), nodes)))
    form = form.substituted(nodes)
    return replace(
        form,
        helpers=rekeyed(form.helpers),
        rates=dict(_shuffled(rekeyed(form.rates).items(), random)),
        initial=rekeyed(form.initial),
        orders=rekeyed(form.orders),
        parameters=rekeyed(form.parameters),
        infected=_shuffled((new[state] for state in form.infected), random),
        events=[event | {"set": rekeyed(event["set"])} for event in form.events],
        samples=form.samples.rename(columns=new),
        outputs=outputs,
    )


def some_numbers(form: Form, random: Random, share: float = 0.5) -> Form:
    """Parameters are typed as their values in the first sample, unless an output or event needs the name."""
    needed = {name for event in form.events for name in event["set"]}
    needed |= {output.value for output in form.outputs.values() if output.op == "name"}
    for output in form.outputs.values():
        if output.op in ("elasticity", "threshold", "hopf", "fold", "branch_point", "sensitivity"):
            needed.add(output.args[output.op == "sensitivity"].value)
    free = [name for name in form.parameters if name not in needed]
    values = form.parameters | form.samples.iloc[0].to_dict()
    pinned = {name: values[name] for name in random.sample(free, round(share * len(free)))}
    samples = form.samples.drop(columns=list(pinned), errors="ignore")
    return replace(
        form.substituted({name: ex.number(value) for name, value in pinned.items()}),
        parameters={name: value for name, value in form.parameters.items() if name not in pinned},
        samples=samples.iloc[:1] if samples.empty else samples,
        pinned=pinned,
    )


def all_numbers(form: Form, random: Random) -> Form:
    """Arithmetic on the numbers is done too, so that (gamma + mu)*I becomes 0.35*I."""

    def folded(node: Expr) -> Expr:
        is_constant = node.op in ARITHMETIC - {"inv"} and not ex.names_in([node])
        return ex.number(float(evaluate([node], {})[0])) if is_constant else node

    return _each_node(some_numbers(form, random, share=1), folded)


def _in_units(form: Form, units: dict[str, float]) -> Form:
    def divided(table: dict[str, Expr]) -> dict[str, Expr]:
        return {
            name: formula("x/unit", x=node, unit=units[name]) if name in units else node
            for name, node in table.items()
        }

    # An output of a bare state stays as it is, so that its value changes with the unit.
    factors = {}
    for name, output in form.outputs.items():
        term = term_of(output)
        if term.op in _PROPORTIONAL and term.args[0].value in units:
            factors[name] = units[term.args[0].value]
    new = form.substituted({x: formula("unit*x", unit=unit, x=ex.name(x)) for x, unit in units.items()})
    return replace(
        new,
        rates=divided(new.rates),
        initial=divided(new.initial),
        events=[event | {"set": divided(event["set"])} for event in new.events],
        outputs=new.outputs | {name: form.outputs[name] for name in factors},
        factors=factors,
    )


def state_unit(form: Form, random: Random) -> Form:
    return _in_units(form, dict.fromkeys(form.rates, 10.0 ** random.choice([-9, -6, -3, 3, 6, 9, 12])))


def mixed_units(form: Form, random: Random) -> Form:
    return _in_units(form, {state: 10.0 ** random.randint(-6, 6) for state in form.rates})


def time_unit(form: Form, random: Random) -> Form:
    """With t = unit*s, a derivative of order a gains the factor unit^a."""
    unit = 10.0 ** random.choice([-4, -3, -2, 2, 3, 4])
    old_time = {"t": formula("unit*t", unit=unit)}
    new = form.changed(
        lambda node: ex.substitute([node], old_time)[0], lambda time: formula("x/unit", x=time, unit=unit)
    )
    gains = {state: formula("unit^a", unit=unit, a=order) for state, order in form.orders.items()}
    timed = ("integral", "time_of_max", "first_time")
    return replace(
        new,
        rates={x: formula("gain*f", gain=gains.get(x, unit), f=rate) for x, rate in new.rates.items()},
        solve={key: value / unit if key == "t_end" else value for key, value in form.solve.items()},
        time_unit=unit,
        factors={name: unit for name, output in form.outputs.items() if term_of(output).op in timed},
    )


def _shuffled_terms(rate: Expr, random: Random) -> list[Term]:
    return [Term(sign, tuple(_shuffled(xs, random))) for sign, xs in _shuffled(terms_of(rate), random)]


def expand(form: Form, random: Random) -> Form:
    """Helpers are written out and rates multiplied out, with terms and factors in a new order."""
    form = _without_helpers(form)
    return replace(form, rates={x: sum_of(_shuffled_terms(rate, random)) for x, rate in form.rates.items()})


def regroup(form: Form, random: Random) -> Form:
    """Each rate is multiplied out. Then one state after another is taken out of the terms that have it."""
    form = _without_helpers(form)

    def regrouped(rate: Expr) -> Expr:
        terms = _shuffled_terms(rate, random)
        groups = []
        for state in map(ex.name, _shuffled(form.rates, random)):
            inside = []
            for sign, factors in [term for term in terms if state in term.factors]:
                terms.remove(Term(sign, factors))
                place = factors.index(state)
                inside.append(Term(sign, factors[:place] + factors[place + 1 :]))
            if inside:
                groups.append(Term(1, (state, sum_of(inside))))
        return sum_of(groups + terms)

    return replace(form, rates={state: regrouped(rate) for state, rate in form.rates.items()})


def rearrange_tests(form: Form, random: Random) -> Form | None:
    """Both sides are multiplied, divided or moved to one side, and may then change places."""

    def rearranged(node: Expr) -> Expr:
        if node.op not in _MIRRORED:
            return node
        texts = random.choice([("c*a", "c*b"), ("a/c", "b/c"), ("a - b", "0"), ("c*a - c*b", "0")])
        c = round(random.uniform(1.1, 9.9), 2)
        sides = [formula(text, a=node.args[0], b=node.args[1], c=c) for text in texts]
        return random.choice([Expr(node.op, sides), Expr(_MIRRORED[node.op], reversed(sides))])

    new = _each_node(form, rearranged)
    return None if (new.fields(), new.outputs) == (form.fields(), form.outputs) else new


def _population(state: str, terms: dict[str, list[Term]], orders: dict[str, Expr]) -> list[str]:
    """The state, and those of its order that are joined to it by flows: what one loses, another gains."""
    members = [state]
    for member in members:
        for other in terms:
            joined = any(a.cancels(b) for a, b in product(terms[member], terms[other]))
            if joined and other not in members and orders.get(other) is orders.get(state):
                members.append(other)
    return members


def remainder(form: Form, random: Random, *, infected: bool = False) -> Form | None:
    """The total of a population becomes a state, and one class is what the others leave of it.

    Only states are kept from being negative, so the equilibria are not the same and are left out.
    """
    terms = {state: terms_of(rate) for state, rate in _without_helpers(form).rates.items()}
    candidates = _shuffled((state for state in terms if (state in form.infected) == infected), random)
    populations = (_population(state, terms, form.orders) for state in candidates)
    members = next((members for members in populations if len(members) > 1), None)
    outputs = {name: output for name, output in form.outputs.items() if output.op not in OF_EQUILIBRIA}
    # R0 needs the infected classes as states.
    if members is None or not outputs or (infected and "t_end" not in form.solve):
        return None
    state, *others = members
    if form.question == "orbits" and state == form.outputs["orbit"].args[0].value:
        return None  # A diagram shows only states.
    rest = ex.total([ex.name("Total"), *(Expr("neg", [ex.name(other)]) for other in others)])

    def with_total(table: dict[str, Any], total: Expr) -> dict[str, Any]:
        return {name: value for name, value in table.items() if name != state} | {"Total": total}

    def with_jump(event: dict[str, Any]) -> dict[str, Any]:
        if set(members).isdisjoint(event["set"]):
            return event
        total = ex.total(event["set"].get(member, ex.name(member)) for member in members)
        return event | {"set": with_total(event["set"], total)}

    starts = dict(zip(form.initial, ex.substitute(form.initial.values(), {state: form.initial[state]})))
    return replace(
        form,
        helpers=form.helpers | {state: rest},
        rates=with_total(form.rates, sum_of(without_opposites(x for name in members for x in terms[name]))),
        initial=with_total(starts, ex.total(starts[member] for member in members)),
        orders=with_total(form.orders, form.orders[state]) if state in form.orders else form.orders,
        infected=[name for name in form.infected if name != state],
        events=[with_jump(event) for event in form.events],
        outputs=outputs,
        old_states=form.old_states | {state: rest},
    )


def fast_state(form: Form, random: Random) -> Form:
    """A new state follows an old one closely and feeds nothing. It is not 0 at any equilibrium."""
    speed = 10.0 ** random.randint(5, 8) / form.solve.get("t_end", 1000)
    followed = random.choice(list(form.rates))

    def with_follower(output: Expr) -> Expr:
        names_states = {"alpha_star": output.args, "equilibrium": output.args[1:]}.get(output.op)
        return Expr(output.op, [*output.args, ex.name("Fast")]) if names_states else output

    return replace(
        form,
        rates=form.rates | {"Fast": formula("k*(1 + x - Fast)", k=speed, x=ex.name(followed))},
        initial=form.initial | {"Fast": ex.number(0)},
        orders=form.orders | ({"Fast": form.orders[followed]} if followed in form.orders else {}),
        outputs={name: with_follower(output) for name, output in form.outputs.items()},
    )


def tighter_rtol(form: Form, random: Random) -> Form | None:
    if "t_end" not in form.solve:
        return None
    rtol = random.choice([1e-3, 3e-4] if form.orders else [1e-7, 1e-8, 1e-10])
    return replace(form, solve=form.solve | {"rtol": rtol})


def longer_time(form: Form, random: Random) -> Form | None:
    """The solve goes on, and the outputs stop where they did."""
    if "t_end" not in form.solve:
        return None
    end = ex.number(form.solve["t_end"])

    def stopped(term: Expr) -> Expr:
        if term.op == "final":
            return Expr("at", [*term.args, end])
        if term.op in WINDOWED and not any(
            arg.op == "keyword" and arg.value == "before" for arg in term.args
        ):
            return Expr(term.op, [*term.args, Expr("keyword", [end], "before")])
        return term

    return replace(
        form,
        outputs={name: with_term(x, stopped(term_of(x))) for name, x in form.outputs.items()},
        solve=form.solve | {"t_end": end.value * random.choice([2, 3, 10])},
    )


REWRITINGS: dict[str, Callable[[Form, Random], Form | None]] = {
    "rename": rename,
    "some_numbers": some_numbers,
    "all_numbers": all_numbers,
    "state_unit": state_unit,
    "mixed_units": mixed_units,
    "time_unit": time_unit,
    "expand": expand,
    "regroup": regroup,
    "rearrange_tests": rearrange_tests,
    "remainder": remainder,
    "infected_remainder": partial(remainder, infected=True),
    "fast_state": fast_state,
    "tighter_rtol": tighter_rtol,
    "longer_time": longer_time,
}


def rewritten(form: Form, rewriting: str, seed: int = 0) -> Form | None:
    return REWRITINGS[rewriting](form, Random(f"{seed} {form.name} {form.kind} {rewriting}"))
