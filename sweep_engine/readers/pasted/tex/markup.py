r"""Rewrites the tokens of LaTeX as those of a paper: `\frac{\beta_{h} S}{N}` becomes `((β_h S)/(N))`."""

import itertools
import re

from sweep_engine.equations.greek import GREEK_LETTERS
from sweep_engine.expressions.foreign import is_function
from sweep_engine.expressions.hints import NO_DELAYS
from sweep_engine.expressions.parser import MAX_NESTING
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.lexing import NEWLINE
from sweep_engine.readers.pasted.source import EULER, Source, Tokens, made, spelled
from sweep_engine.readers.pasted.statements import SOFT_BREAK, WIDE_GAP
from sweep_engine.readers.pasted.tex import commands
from sweep_engine.readers.pasted.tex.cases import COLUMN, as_choice

_TABLES = ("cases", "dcases", "rcases", "array", "matrix")
_WITH_ARGUMENT = ("array", "alignat", "alignedat", "empheq", "IEEEeqnarray", "numcases")
_AFTER_A_ROW = ("", NEWLINE, "\\\\", "\\end", "\\enddisplay", "\\label")
_TELLING_WORDS = re.compile(r"(?i)\b(?:if|for|when|otherwise|else|after|before|until|per|and|where|with)\b")


def _in_brackets(at: Token, tokens: Tokens) -> Tokens:
    return [made(at, "("), *tokens, made(at, ")")._replace(gap=0)]


def _plain_letters(tokens: Tokens) -> set[str]:
    """The words of the formulas that have no font, so that a script R is not taken for R."""
    formulas = {token.line for token in tokens if token.kind == "command"}
    styled = {k + step for k, x in enumerate(tokens) if x.text[1:] in commands.ALPHABETS for step in (1, 2)}
    words = (
        x.text for k, x in enumerate(tokens) if x.kind == "name" and x.line in formulas and k not in styled
    )
    return set(words) - {"D"}


def _base(out: Tokens) -> int:
    """The place of the last token, or of what it is the exponent of."""
    if not out or out[-1].kind != "raised":
        return len(out) - 1
    depth = 0
    for place in reversed(range(len(out))):
        depth += brackets.step(out[place]._replace(kind="symbol"))
        if not depth:
            return place - 2
    return -1


class _Rewriter:
    def __init__(self, tokens: Tokens, source: Source) -> None:
        self.pending = tokens[::-1]
        self.source = source
        self.depth = 0
        self.displays = 0  # that are open
        self.plain_letters = _plain_letters(tokens)
        self.gap = 0  # before the next token

    def ahead(self) -> str:
        return self.pending[-1].text if self.pending else ""

    def take(self, after: Token) -> Token:
        while self.pending and self.pending[-1].kind == "break":
            self.pending.pop()
        if not self.pending:
            raise self.source.fail(after, f"'{after.text}' lacks what must follow it.")
        return self.pending.pop()

    def until(self, ending: str, opened: Token | None = None) -> Tokens:
        """All up to the token `ending`, which is taken too. With no `opened`, all that is left."""
        out = Tokens()
        while self.pending:
            token = self.pending.pop()
            if token.text == ending:
                return out
            self.add(token, out)
        if opened:
            raise self.source.fail(opened, f"this is never closed: '{ending}' is missing.")
        return out

    def add(self, token: Token, out: Tokens) -> None:
        gap, self.gap = max(self.gap, token.gap if not self.displays else min(token.gap, 1)), 0
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.source.fail(token, f"this is nested more than {MAX_NESTING} deep, the limit.")
        new = self.rewritten(token._replace(gap=gap), out)
        self.depth -= 1
        if new:
            out += [new[0]._replace(gap=gap), *new[1:]]
        else:
            self.gap = max(self.gap, gap)

    def group(self, opening: Token) -> Tokens:
        return [token for token in self.until("}", opening) if token.kind != "break"]

    def argument(self, command: Token, *, is_script: bool = False) -> Tokens:
        """A group, or else one character. A script takes a whole number, or a Greek letter's name."""
        token = self.take(command)
        if token.text == "{" and token.kind == "symbol":
            return self.group(token)
        is_whole = is_script and (token.kind == "number" or token.text in GREEK_LETTERS)
        if token.kind in ("name", "number") and len(token.text) > 1 and not is_whole:
            self.pending.append(made(token._replace(column=token.column + 1, gap=0), token.text[1:]))
            token = token._replace(text=token.text[0])
        out = Tokens()
        self.add(token, out)
        return out

    def skip_argument(self, command: Token) -> Tokens:
        """The tokens of a group, as they were typed."""
        skipped = [self.take(command)]
        depth = int(skipped[0].text == "{")
        while depth:
            skipped.append(self.take(command))
            depth += {"{": 1, "}": -1}.get(skipped[-1].text, 0)
        return skipped[1:-1]

    def skip_option(self) -> None:
        if self.ahead() == "[" and not self.pending[-1].gap:
            while self.pending and self.pending.pop().text != "]":
                pass

    def rewritten(self, token: Token, out: Tokens) -> Tokens:
        """What takes the token's place. A subscript changes the end of `out` instead."""
        if token.kind == "command":
            return self.command(token, token.text[1:], out)
        if token.kind == "break":
            return [token._replace(text=SOFT_BREAK if self.displays else NEWLINE)]
        if token.text == "{":
            return self.braces(token, out)
        if token.text == "}":
            raise self.source.fail(token, "this '}' closes nothing.")
        if token.text == "_":
            return self.subscript(token, out)
        if token.text == "^":
            return self.superscript(token, out)
        if token.text == "~":
            self.gap = 1
            return []
        is_column = token.text == "&" and self.source.lines[token.line - 1][token.column] == "&"
        return [made(token, "&", COLUMN)] if is_column else [token]

    def braces(self, opening: Token, out: Tokens) -> Tokens:
        """They do not show in print, so they make no product or sum into one factor."""
        if self.ahead() == "e" and spelled(self.pending[-3:]) == "^ } e":  # as we write a parameter called e
            return _in_brackets(opening, self.group(opening))
        base = _base(out)
        if out and out[-1].text == "/" or base >= 0 and is_function(out[base].text.partition("_")[0]):
            return _in_brackets(opening, self.group(opening))
        is_styled = self.ahead() in ("\\color", "\\bf", "\\rm", "\\it", "\\displaystyle", "+")
        inner = self.until("}", opening)
        is_formula = not is_styled and any(
            token.text in ("+", "-") for _, token in list(brackets.outermost(inner))[1:]
        )
        if is_formula and not brackets.places(inner, ["="]):
            self.source.assume(r"Braces around a sum are taken for brackets ({}).", f"line {opening.line}")
            return _in_brackets(opening, [token for token in inner if token.kind != "break"])
        return inner

    def subscript(self, sign: Token, out: Tokens) -> Tokens:
        if self.pending and self.pending[-1].kind in ("name", "number"):
            label = self.pending.pop().text  # what belongs to the subscript is for the model's names to say
            if label.endswith("."):
                self.pending.append(made(sign, "."))
        else:
            label = "".join(token.text for token in self.argument(sign))
        label = re.sub(r"[()]", "", label).rstrip(".").replace(",", "_")
        base = _base(out)  # as in S^2_h
        if base < 0 or out[base].kind != "name" or sign.gap:
            return [sign, *_in_brackets(sign, [made(sign, label or "0", "name")])]
        if out[base].text != "D" and re.search(r"\W", label):
            why = NO_DELAYS if re.match("t-", label) else "a subscript holds letters and digits only"
            if not re.fullmatch(r"[tnk]\+1", label):
                raise self.source.fail(sign, f"{why}.")
        out[base] = out[base]._replace(text=f"{out[base].text}_{label}")
        return []

    def superscript(self, sign: Token, out: Tokens) -> Tokens:
        if self.ahead() == "+":
            raise self.source.fail(sign, "for the positive part write \\max(x, 0).")
        if self.ahead() == "-":  # not what LaTeX prints, but what was meant
            return [sign]
        raised = self.argument(sign, is_script=True)
        if spelled(raised) == "'":
            return raised
        if spelled(raised) == "*" and out and out[-1].kind == "name":
            out[-1] = out[-1]._replace(text=f"{out[-1].text}_star")
            return []
        return [sign, made(sign, "("), *raised, made(sign, ")", "raised")]

    def command(self, token: Token, name: str, out: Tokens) -> Tokens:
        if name.endswith("*") and name not in (*commands.WORDS, *commands.NOTES):
            self.pending.append(made(token, "*"))
            name = name[:-1]
        if name in commands.LETTERS:
            return [made(token, commands.LETTERS[name])]
        if name in commands.FUNCTIONS:
            return [made(token, name)]
        if name in commands.SIGNS:
            sign = commands.SIGNS[name]
            return [made(token, "/"), made(token, "100")] if sign == "percent" else [made(token, sign)]
        if name in commands.FENCES:
            return [made(token, commands.FENCES[name]), made(token, "(")._replace(gap=0)]
        if name in commands.FENCE_ENDS:
            return [made(token, ")")]
        if name in commands.REFUSED:
            raise self.source.fail(token, f"\\{name} cannot be read: {commands.REFUSED[name]}.")
        if (layout := self.layout(token, name, out)) is not None:
            return layout
        return self.with_arguments(token, name)

    def layout(self, token: Token, name: str, out: Tokens) -> Tokens | None:
        if name in ("\\", "cr", "newline"):
            self.skip_option()
            return [made(token, NEWLINE, "break")]
        if name in ("display", "enddisplay"):
            self.displays += 1 if name == "display" else -1
            return [made(token, NEWLINE, "break")]
        if name == "begin":
            return self.environment(token, out)
        if name in ("left", "right", *commands.SIZES):
            return self.sized(token, name)
        if name in (*commands.NOTES, *commands.PROSE):
            self.skip_argument(token)
        elif name in ("underbrace", "overbrace"):
            inner = self.argument(token)
            if self.ahead() in ("_", "^"):
                self.skip_argument(self.pending.pop())
            return inner
        elif name in (*commands.SPACES, *commands.WIDE_SPACES):
            self.gap = 2 * WIDE_GAP if name in commands.WIDE_SPACES else 1
        elif name not in commands.WITHOUT_EFFECT:
            return None
        return []

    def sized(self, token: Token, name: str) -> Tokens:
        if self.ahead() == ".":
            self.pending.pop()
        elif self.ahead() in ("|", "\\vert") and name in ("left", "right"):
            self.pending[-1] = made(token, "\\lvert" if name == "left" else "\\rvert", "command")
        elif self.ahead() == "\\{" and self.is_environment_next():
            self.pending.pop()
        return []

    def is_environment_next(self) -> bool:
        following = (token for token in reversed(self.pending[-6:-1]) if token.kind != "break")
        return next((x.text for x in following if x.text[1:] not in commands.SPACES), "") == "\\begin"

    def environment(self, token: Token, out: Tokens) -> Tokens:
        name = "".join(x.text for x in self.skip_argument(token)).rstrip("*")
        self.skip_option()
        if name in _WITH_ARGUMENT:
            self.skip_argument(token)
        if name.endswith("matrix") and name != "matrix":
            raise self.source.fail(token, "write one equation for each entry of a vector or matrix.")
        is_display = name not in ("subequations", "document")
        self.displays += is_display
        inner = self.until("\\end", token)
        self.displays -= is_display
        self.skip_argument(token)
        if closed := re.search(r"\\} \\right( \n)?$", spelled(self.pending[-3:])):
            del self.pending[-len(closed[0].split(" ")) :]
        before = next((x for x in reversed(out) if x.kind != COLUMN and x.text != SOFT_BREAK), None)
        first_cell = list(itertools.takewhile(lambda x: x.kind != COLUMN, inner))
        if name in _TABLES and before and before.kind != "break" and not brackets.places(first_cell, ["="]):
            return as_choice(token, inner, self.source)
        stop = made(token, NEWLINE, "break")
        return [stop, *inner, stop]

    def words(self, token: Token) -> Tokens:
        """Words that stand apart and tell no condition are the label of an equation."""
        typed = self.skip_argument(token)
        text = spelled(typed)
        is_apart = token.gap >= WIDE_GAP and self.ahead() in _AFTER_A_ROW
        is_phrase = re.fullmatch(r"[^\W\d][^\d^/]{3,}|\( .* \)", text)
        if is_apart and is_phrase and not _TELLING_WORDS.search(text):
            self.source.assume("These are taken for labels: {}.", repr(text))
            return []
        self.pending += [made(token, "}"), *reversed(typed), made(token, "{")]
        return self.font(token)

    def font(self, token: Token) -> Tokens:
        r"""Letters that are joined make one name, as in `\mathrm{rain\_fall}`."""
        inner = self.argument(token)
        is_name = inner and inner[0].kind == "name" and not any(x.gap for x in inner[1:])
        if is_name and all(re.fullmatch(r"\w+", x.text) for x in inner):
            return [made(inner[0], "".join(x.text for x in inner), "name")]
        return inner

    def with_arguments(self, token: Token, name: str) -> Tokens:
        if name == "_":
            return [made(token, "_", "name")]
        if name in commands.FRACTIONS:
            above, below = self.argument(token), self.argument(token)
            return _in_brackets(
                token, [*_in_brackets(token, above), made(token, "/"), *_in_brackets(token, below)]
            )
        if name in commands.DERIVATIVES:
            state, time = self.argument(token), self.argument(token)
            return [made(token, "d"), *state, made(token, "/"), made(token, "d"), *time]
        if name == "sqrt":
            return self.root(token)
        if name == "dot":
            return self.dotted(token)
        if name == "sweepchar":  # ours, around a letter that the document may have no font for
            character = self.argument(token)
            self.skip_argument(token)
            return character
        if name == "prescript":
            return [made(token, "^"), *self.argument(token), *self.argument(token), *self.argument(token)]
        if name in commands.ACCENTS:
            letter = "".join(x.text for x in self.argument(token))
            return [made(token, f"{letter}_{commands.ACCENTS[name]}", "name")]
        if name in commands.WORDS:
            return self.words(token)
        if name in commands.FONTS:
            if spelled(self.pending[-4:]) == "^ } e {":
                del self.pending[-3:]
                return [made(token, "e", EULER)]
            inner = self.font(token)
            if name in commands.ALPHABETS and spelled(inner) in self.plain_letters and self.ahead() != "_":
                return [made(inner[0], f"{inner[0].text}_{name.removeprefix('math')}", "name")]
            return inner
        if name == "textcolor":
            self.skip_argument(token)
            return self.argument(token)
        raise self.source.fail(token, f"the command \\{name} is not known. If it is a macro, write it out.")

    def root(self, token: Token) -> Tokens:
        if self.ahead() != "[":
            return [made(token, "sqrt"), *_in_brackets(token._replace(gap=0), self.argument(token))]
        degree = self.until("]", self.pending.pop())
        power = [made(token, "1"), made(token, "/"), *_in_brackets(token, degree)]
        base = _in_brackets(token, self.argument(token))
        return _in_brackets(token, [*base, made(token, "^"), *_in_brackets(token, power)])

    def dotted(self, token: Token) -> Tokens:
        out = self.argument(token)
        while self.ahead() == "_":
            out += self.subscript(self.pending.pop(), out)
        return [*out, made(token, "'")]


def without_markup(tokens: Tokens, source: Source) -> Tokens:
    """A mark of alignment leaves a wide gap."""
    found = Tokens()
    gap = 0
    for token in _Rewriter(tokens, source).until(""):
        if token.kind == COLUMN:
            gap = 2 * WIDE_GAP
        else:
            kind = "symbol" if token.kind == "raised" else token.kind
            found.append(token._replace(kind=kind, gap=max(gap, token.gap)))
            gap = 0
    return found
