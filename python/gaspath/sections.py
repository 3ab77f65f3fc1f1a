"""TOML files as checked sections, with errors that name the file and the key."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo

from gaspath import upgrade
from gaspath.files import PathLike, read_text

FORMAT = 1

SectionType = TypeVar("SectionType", bound=BaseModel)


class Section(BaseModel):
    """A TOML table that refuses keys it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(upgrade.section_state(self, state))


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path that, when relative, starts from the config file's folder."""

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


def load_toml(path: PathLike, section: type[SectionType]) -> SectionType:
    """Read and check a file. Its `format` may be left out, and paths in it start beside it."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be a config") from None
    return validate(document, section, str(path), Path(path).absolute().parent)


def validate(
    document: Mapping[str, Any], section: type[SectionType], source: str, folder: Path
) -> SectionType:
    if document.get("format", FORMAT) != FORMAT:
        raise ValueError(f"{source} has format {document['format']!r}; this release reads {FORMAT}")
    if "format" not in section.model_fields:
        document = {key: value for key, value in document.items() if key != "format"}
    try:
        return section.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        problems: dict[str, str] = {}
        # A value that fits no member of a union is reported once, by the member that got furthest.
        for problem in sorted(error.errors(), key=lambda problem: -len(problem["loc"])):
            key = _key(problem, document)
            if not any(other.startswith(f"{key}.") for other in problems):
                problems.setdefault(key, _explain(problem, key, section))
        raise ValueError(f"{source}: " + "; ".join(problems.values())) from None


def _key(problem: Mapping[str, Any], document: Any) -> str:
    """The dotted key, without the names that pydantic adds for the members of a union."""
    parts = []
    for part in problem["loc"]:
        if (isinstance(document, Mapping) and part in document) or (
            isinstance(document, list) and isinstance(part, int)
        ):
            document = document[part]
            parts.append(str(part))
    return ".".join([*parts, problem["loc"][-1]] if problem["type"] == "missing" else parts)


def _explain(problem: Mapping[str, Any], key: str, section: type[BaseModel]) -> str:
    if problem["type"] == "extra_forbidden":
        schema = section.model_json_schema()
        tables = [schema, *schema.get("$defs", {}).values()]
        known = {name for table in tables for name in table.get("properties", {})} - {
            problem["loc"][-1]
        }
        close = difflib.get_close_matches(problem["loc"][-1], known, 1)
        return f"unknown key {key}" + (f" (did you mean {close[0]}?)" if close else "")
    if problem["type"] == "missing":
        return f"{key} is missing"
    message: str = problem["msg"].removeprefix("Value error, ")
    got = "" if isinstance(problem["input"], Mapping) else f", not {problem['input']!r}"
    if problem["type"] != "value_error":
        message += got
    return f"{key}: {message}" if key else message


def _hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "; that line has curly quotes, and TOML needs straight ones"
    if "\u00a0" in line:
        return "; that line has a no-break space, and TOML needs ordinary ones"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; that line has a decimal comma, and TOML needs a point"
    return "; write a path with / or in single quotes" if "\\" in line else ""
