"""Reading users' tables however they were saved, and writing results."""

from typing import TYPE_CHECKING

from gaspath._lazy import lazy_names

if TYPE_CHECKING:
    from gaspath.tables.frames import read_table, write_table

__all__ = ["read_table", "write_table"]

# A config holds `tables.settings`, and loading one should not load polars.
__getattr__ = lazy_names(__name__, {"frames": __all__})
