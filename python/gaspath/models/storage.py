"""MODEL.json."""

import json
from collections.abc import Sequence
from typing import Any

from gaspath.arrays import finite
from gaspath.files import PathLike, atomic_write, read_text
from gaspath.models.base import Model
from gaspath.models.discrepancy import Discrepancy
from gaspath.models.rating import Rating
from gaspath.models.scheduled import ScheduledModel

FORMATS = (1, 2)
"""The second adds `discrepancy` and `rating`, which an earlier release would ignore."""


def save_model(model: Model, path: PathLike) -> None:
    if model.external is not None:
        raise ValueError(
            "a model that is computed in Python cannot be saved; sample or fit it first"
        )
    document: dict[str, Any] = {"format": FORMATS[0], "model": model.spec}
    for key, measured in (("misfit", model.misfit), ("noise", model.noise)):
        if measured is not None:
            document[key] = measured.tolist()
    for key, learned in (("discrepancy", model.discrepancy), ("rating", model.rating)):
        if learned is not None:
            document |= {"format": FORMATS[1], key: learned.to_document()}
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps(document), encoding="utf-8")


def load_model(
    path: PathLike, *, schedule: Sequence[str] | None = None, dt: float = 0.015
) -> Model:
    """Read a MODEL.json, or a set of continuous-time linear models over operating points.

    `schedule` and `dt` are for such a set: what its points are interpolated over, and the sample
    period in seconds.
    """
    text = read_text(path)
    try:
        document = json.loads(text)
        if not isinstance(document, dict):
            raise ValueError("it holds no JSON object")
        if "points" in document:
            return ScheduledModel._from_document(document, schedule, dt)
        if document["format"] not in FORMATS:
            raise ValueError(f"it has format {document['format']!r}; this release reads 1 and 2")
        model = Model(document["model"])
        sensors = len(model.signature.sensors)
        if document.get("misfit") is not None:
            model.misfit = finite("misfit", document["misfit"], (sensors, sensors))
        if document.get("noise") is not None:
            model.noise = finite("noise", document["noise"], (sensors,))
        if (learned := document.get("discrepancy")) is not None:
            model.discrepancy = Discrepancy.from_document(learned, sensors, len(model.names))
        if (learned := document.get("rating")) is not None:
            model.rating = Rating.from_document(learned, len(model.signature.inputs))
    except KeyError as error:
        raise ValueError(f"{path} is not a model file: it lacks the key {error}") from None
    except (
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
        RecursionError,
        StopIteration,
    ) as error:
        raise ValueError(f"{path} is not a usable model file: {error}") from None
    return model
