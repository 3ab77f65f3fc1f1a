"""The manual's table of constants is that of the source."""

import re

from monitor.reference.constants import rows, value_of

NUMERIC = r"^\s*(?:pub\S* )?const (\w+): \(?(?:[fiu]\d+|[iu]size)\b[^=]*=\s*([^;]+);"


def test_the_table_has_every_constant_once_with_its_value(root):
    source = [
        (f"{path.parent.name if path.stem == 'mod' else path.stem}::{name}", value_of(value))
        for folder in ("monitor", "events")
        for path in (root / "rust/core/src" / folder).rglob("*.rs")
        for name, value in re.findall(NUMERIC, path.read_text("utf-8"), re.M)
    ]
    assert source
    assert dict(rows()) == dict(source)
    assert len(rows()) == len(source)
