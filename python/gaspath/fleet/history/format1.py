"""Reading a state of format 1, which has each engine's latest filter and no history.

It is an uncompressed zip archive: `state.json` (a `Header`), and `engines.bin`, the engines'
states one after another.
"""

import zipfile
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, NonNegativeInt, ValidationError

from gaspath.fleet.history.database import damaged, foreign
from gaspath.fleet.history.origin import Origin

# What zipfile and pydantic raise on arbitrary bytes.
_DAMAGE = (
    *(zipfile.BadZipFile, ValidationError, UnicodeError),
    *(EOFError, KeyError, OSError, OverflowError, RuntimeError),
)


class Header(BaseModel):
    format: Literal[1]
    origin: Origin
    has_dates: bool
    sizes: dict[str, NonNegativeInt]


def read(path: Path) -> tuple[Header, dict[str, bytes]]:
    """The header, and the state of each engine."""
    with path.open("rb") as file:
        if not file.read(2).startswith((b"PK", b"SQ")):
            raise foreign(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.compress_type for member in archive.infolist()):
                raise zipfile.BadZipFile
            header = Header.model_validate_json(archive.read("state.json"))
            if sum(header.sizes.values()) != archive.getinfo("engines.bin").file_size:
                raise zipfile.BadZipFile
            with archive.open("engines.bin") as member:
                return header, {name: member.read(size) for name, size in header.sizes.items()}
    except PermissionError:
        raise
    except _DAMAGE:
        raise damaged(path) from None
