from collections.abc import Sequence

from gaspath.arrays import Array

from .block import *  # noqa: F403
from .engine import *  # noqa: F403
from .filter import *  # noqa: F403
from .fleet import *  # noqa: F403
from .fmu import *  # noqa: F403
from .forecast import *  # noqa: F403
from .model import *  # noqa: F403
from .qp import *  # noqa: F403

__version__: str

class ModelError(ValueError): ...
class EstimationError(ValueError): ...

def monitor_defaults() -> str: ...
def wear_prior(settings: str, names: Sequence[str]) -> tuple[float, Array, Array, Array]: ...
def instruction_set() -> str: ...
def peak_multiply_adds(rounds: int) -> int: ...
