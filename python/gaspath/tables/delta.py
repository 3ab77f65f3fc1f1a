"""The files that a Delta table has now. Its folder also keeps those of earlier versions."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from gaspath.tables.typed import Partition

LOG = "_delta_log"

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")


def live_files(table: Path) -> dict[Path, Partition]:
    """Each with the values of its partition."""
    import pyarrow as pa

    files: dict[str, Any] = {}
    settings: dict[str, str] = {}
    try:
        for action in _actions(table / LOG):
            if added := action.get("add"):
                files[unquote(added["path"])] = added
            # A commit that changes a file's deleted rows adds it too, before or after this.
            if removed := action.get("remove"):
                path, vector = unquote(removed["path"]), removed.get("deletionVector")
                if bool(files.get(path, {}).get("deletionVector")) == bool(vector) and (
                    not vector or _vector(files[path]) == _vector(removed)
                ):
                    files.pop(path, None)
            if action.get("metaData"):
                settings = dict(action["metaData"].get("configuration") or {})
            if action.get("sidecar"):
                raise ValueError("its checkpoint has sidecar files")
        if any(added.get("deletionVector") for added in files.values()):
            raise ValueError("it has deletion vectors")
        if settings.get("delta.columnMapping.mode", "none") != "none":
            raise ValueError("it has column mapping")
        if absent := [path for path in files if not (table / path).is_file()]:
            raise ValueError(f"its file {absent[0]} is missing")
        return {table / path: dict(a.get("partitionValues") or {}) for path, a in files.items()}
    except (ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        cause = error if type(error) is ValueError else f"its log is damaged ({error})"
        raise ValueError(
            f"the Delta table {table} cannot be read: {cause}; export its rows as plain Parquet"
        ) from None


def _vector(action: dict[str, Any]) -> tuple[Any, Any]:
    return action["deletionVector"]["pathOrInlineDv"], action["deletionVector"].get("offset")


def _actions(log: Path) -> Iterator[dict[str, Any]]:
    """Those of the latest whole checkpoint, and then those of each later commit."""
    import pyarrow.parquet as pq

    commits: dict[int, Path] = {}
    checkpoints: dict[tuple[int, int], list[Path]] = {}
    for file in sorted(log.iterdir()):
        if found := _COMMIT.fullmatch(file.name):
            commits[int(found[1])] = file
        elif found := _CHECKPOINT.fullmatch(file.name):
            checkpoints.setdefault((int(found[1]), int(found[2] or 1)), []).append(file)
    whole = (key for key, parts in checkpoints.items() if len(parts) == key[1])
    start = max(whole, default=(-1, 0))
    for part in checkpoints.get(start, ()):
        # Its removals are of files that it does not add.
        kinds = {"add", "metaData", "sidecar"}.intersection(pq.read_schema(part).names)
        with pq.ParquetFile(part) as stored:
            yield from stored.read(sorted(kinds)).to_pylist()
    for version in range(start[0] + 1, max(commits, default=0) + 1):
        if version not in commits:
            raise ValueError(f"its log lacks version {version}")
        yield from map(json.loads, filter(bytes.strip, commits[version].read_bytes().splitlines()))
