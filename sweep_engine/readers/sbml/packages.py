"""Takes SBML's packages out of a file, so that libSBML sees the core alone.

What a package declares, draws or describes changes no equation, however faulty it is. What it adds to the
mathematics is refused by name.
"""

import re
from xml.parsers import expat
from xml.sax.saxutils import escape

from sweep_engine.errors import SweepError

_PACKAGE = re.compile(r"sbml\.org/sbml/level\d/version\d+/(\w+)/version\d+")
_OLD_DIAGRAMS = "projects.eml.org/bcb/sbml"  # layout and render, from before there were packages
_DRAW = re.compile(r"sbml\.org/sbml/symbols/distrib/(\w+)")
_DESCRIPTIVE = ("layout", "render", "groups", "req")
# Of these packages only the listed elements act on the model.
_ACTIVE_ELEMENTS = {
    "comp": ("submodel", "replacedElement", "replacedBy", "deletion"),
    "distrib": ("drawFromDistribution",),
    "fbc": ("objective", "fluxBound", "userDefinedConstraint"),
}
# Of these, everything does, whatever the file says of `required`.
_ALL_ACTIVE = ("qual", "arrays", "multi", "spatial", "dyn")
_REMEDIES = {
    "distrib": "Put a parameter in place of each random draw, and give its distribution under [vary].",
    "fbc": "A flux balance model has no rates to integrate.",
    "qual": "A logical model has no rates to integrate.",
    "spatial": "Only models without space are solved.",
}
_IN_ATTRIBUTES = {'"': "&quot;", "\n": "&#10;", "\t": "&#9;", "\r": "&#13;"}


def _parts(name: str) -> tuple[str, str, str]:
    """From expat's form: the namespace, the local name, and the name as the file has it."""
    match name.split("\1"):
        case [space, local, prefix]:
            return space, local, f"{prefix}:{local}"
        case [space, local]:
            return space, local, local
    return "", name, name


def _refusal(package: str, use: str) -> SweepError:
    remedy = _REMEDIES.get(package, "Flatten or export it to core SBML.")
    return SweepError(
        f"the model uses the SBML package '{package[:100]}' ({use[:60]}), which is not supported. {remedy}"
    )


class _Copier:
    """Copies the core of a file. Each element stays on its line, for the sake of messages."""

    def __init__(self, parser: expat.XMLParserType) -> None:
        self.parser = parser
        self.pieces: list[str] = []
        self.line = 1  # that the copy has reached
        self.required: dict[str, bool] = {}  # by namespace, as the root declares
        self.declarations: list[tuple[str | None, str]] = []  # of namespaces, on the next element
        self.path: list[str] = []  # the local names of the open elements
        self.left_out = 0  # how many of those are not copied
        self.flux_bound = ""  # of the open reaction, until it shows a kinetic law

    def package_of(self, space: str) -> str:
        """Empty for the core, for MathML and for whatever else is no package."""
        if match := _PACKAGE.search(space):
            return match[1]
        return "layout" if _OLD_DIAGRAMS in space else space if space in self.required else ""

    def check(self, name: str, value: str | None = None) -> None:
        """Refuses an element, or an attribute with its value, that acts on the model."""
        space, local, written = _parts(name)
        package = self.package_of(space)
        # A definition of `comp` is idle until a submodel uses it.
        if package in ("", *_DESCRIPTIVE) or {"annotation", "notes", "modelDefinition"} & set(self.path):
            return
        if package == "fbc" and local.endswith("FluxBound"):
            self.flux_bound = written
        if package in _ACTIVE_ELEMENTS:
            is_active = value is None and local in _ACTIVE_ELEMENTS[package]
        else:
            is_idle = local.startswith("listOf") or local == "required" or value in ("false", "0")
            is_active = not is_idle and (package in _ALL_ACTIVE or self.required.get(space, False))
        if is_active:
            raise _refusal(package, f"<{written}>" if value is None else written)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        space, local, written = _parts(name)
        if not self.path:
            flags = ((_parts(key), value.strip() in ("true", "1")) for key, value in attributes.items())
            self.required = {key[0]: flag for key, flag in flags if key[0] and key[1] == "required"}
        self.path.append(local)
        declarations, self.declarations = self.declarations, []
        self.check(name)
        if self.left_out or self.package_of(space) and len(self.path) > 1:
            self.left_out += 1
            return
        if draw := _DRAW.search(attributes.get("definitionURL", "")):
            raise _refusal("distrib", f"a draw from '{draw[1]}'")
        if local == "kineticLaw":
            self.flux_bound = ""
        kept = {f"xmlns:{x}" if x else "xmlns": uri for x, uri in declarations if not self.package_of(uri)}
        for key, value in attributes.items():
            self.check(key, value.strip())
            if not self.package_of(_parts(key)[0]):
                kept[_parts(key)[2]] = value
        pairs = "".join(f' {key}="{escape(value, _IN_ATTRIBUTES)}"' for key, value in kept.items())
        self.write("\n" * (self.parser.CurrentLineNumber - self.line) + f"<{written}{pairs}>")

    def end(self, name: str) -> None:
        if self.path.pop() == "reaction" and self.flux_bound:
            raise _refusal("fbc", self.flux_bound)
        if self.left_out:
            self.left_out -= 1
        else:
            self.write(f"</{_parts(name)[2]}>")

    def write(self, text: str) -> None:
        if not self.left_out:
            self.pieces.append(text)
            self.line += text.count("\n")


def parse_xml(parser: expat.XMLParserType, text: str) -> None:
    """Runs the parser's handlers over the text, and adds the line to each message."""
    try:
        parser.Parse(text, True)
    except SweepError as error:
        raise SweepError(f"line {parser.CurrentLineNumber}: {error}") from None
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise SweepError(f"line {error.lineno}: this is not valid XML: {reason}.") from None


def core_of(text: str) -> str:
    """`text` is well-formed XML of bounded depth, without entity declarations."""
    parser = expat.ParserCreate(namespace_separator="\1")
    parser.namespace_prefixes = True
    copier = _Copier(parser)
    parser.StartNamespaceDeclHandler = lambda prefix, uri: copier.declarations.append((prefix, uri or ""))
    parser.StartElementHandler = copier.start
    parser.EndElementHandler = copier.end
    parser.CharacterDataHandler = lambda data: copier.write(escape(data))
    parse_xml(parser, text)
    return "".join(copier.pieces)
