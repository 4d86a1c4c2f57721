"""What a reader of another format gathers on its way to a Model."""

from dataclasses import dataclass, field

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.model.equations import check_state_count
from sweep_engine.model.model import Model
from sweep_engine.model.writing import Names, write_equations


@dataclass(kw_only=True)
class Draft:
    """The fields of a Model, with expressions in place of text."""

    names: Names
    parameters: dict[str, float] = field(default_factory=dict)
    helpers: dict[str, Expr] = field(default_factory=dict)
    rates: dict[str, Expr] = field(default_factory=dict)
    initial: dict[str, Expr] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)

    def finish(self, name: str, description: str) -> Model:
        """Other formats do not promise that states stay above zero, so the model does not either."""
        check_state_count(len(self.rates))
        starts = [self.initial.get(state, ex.number(0)) for state in self.rates]
        equations, initial = write_equations(self.rates, self.helpers, self.names, starts)
        return Model(
            name=name,
            description=description,
            equations="".join(f"# {' '.join(comment.split())}\n" for comment in self.comments) + equations,
            parameters=self.parameters,
            initial=dict(zip(self.rates, initial)),
            nonnegative=False,
            descriptions={key: text for key, text in self.descriptions.items() if key in self.parameters},
            units={key: text for key, text in self.units.items() if key in self.parameters},
        )
