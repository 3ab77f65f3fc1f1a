"""The table of constants in docs/methods.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def value_of(text):
    """A number, a pair, or else the expression as it is written."""
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text.strip("`")


def rows():
    """Each constant's `module::NAME` and value."""
    page = (ROOT / "docs/methods.md").read_text("utf-8")
    found = re.findall(r"^\| `(\w+::\w+)` \| (.+?) \|", page, re.M)
    return [(name, value_of(value)) for name, value in found]


class Constants:
    """Each is an attribute, whose name starts with its module's where two would be the same."""

    def __init__(self, **changes):
        names = [name.split("::")[1] for name, _ in rows()]
        for short, (name, value) in zip(names, rows(), strict=True):
            setattr(self, short if names.count(short) == 1 else name.replace("::", "_"), value)
        if unknown := changes.keys() - vars(self).keys():
            raise KeyError(unknown)
        vars(self).update(changes)
