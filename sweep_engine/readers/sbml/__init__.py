"""SBML, levels 1 to 3, as the fields of a Model. What an ODE cannot express is refused by name."""

from typing import Any

from sweep_engine.readers.sbml.document import read_document
from sweep_engine.readers.sbml.network import Network


def fields_in(text: str, default_name: str) -> tuple[dict[str, Any], bool]:
    """The fields, and whether every state is a species.

    As in the file's formulas, a species is a concentration unless it has only substance units.
    """
    document = read_document(text)
    source = document.getModel()
    network = Network(source)
    fields = network.draft().fields(source.getId() or default_name, source.getName())
    return fields, network.only_species_change()
