"""Health estimation for jet engines."""

from typing import TYPE_CHECKING

from gaspath import upgrade as _upgrade
from gaspath._core import Estimate, EstimationError, ModelError, __version__
from gaspath._lazy import lazy_names

if TYPE_CHECKING:
    from gaspath import design, fmi
    from gaspath.engine import Turbofan
    from gaspath.filters.base import Filter
    from gaspath.filters.constraints import Constraints
    from gaspath.filters.events import Event
    from gaspath.filters.h_infinity import HInfinityFilter
    from gaspath.filters.history import History, SensorStatus
    from gaspath.filters.huber import Huber
    from gaspath.filters.kalman import HuberFilter, KalmanFilter, UnscentedKalmanFilter
    from gaspath.filters.monitor import Monitor
    from gaspath.filters.optimal_tuner import OTEKF, OTKF, FixedWearEKF
    from gaspath.fleet import DataWarning, Estimates, estimate
    from gaspath.fleet.forecasts import Forecasts, forecast
    from gaspath.models.base import Model
    from gaspath.models.callable import CallableModel
    from gaspath.models.linear import LinearModel
    from gaspath.models.scheduled import ScheduledModel
    from gaspath.models.storage import load_model
    from gaspath.models.variables import Variable
    from gaspath.qp import QpResult, QpStatus, solve_qp

__all__ = [
    "OTEKF", "OTKF", "CallableModel", "Constraints", "DataWarning", "Estimate", "Estimates",
    "EstimationError", "Event", "Filter", "FixedWearEKF", "Forecasts", "HInfinityFilter", "History",
    "Huber", "HuberFilter", "KalmanFilter", "LinearModel", "Model", "ModelError", "Monitor",
    "QpResult", "QpStatus", "ScheduledModel", "SensorStatus", "Turbofan", "UnscentedKalmanFilter",
    "Variable", "__version__", "design", "estimate", "fmi", "forecast", "load_model", "solve_qp",
]  # fmt: skip

_HOMES: dict[str, list[str]] = {
    "design": [],
    "fmi": [],
    "engine": ["Turbofan"],
    "filters.base": ["Filter"],
    "filters.constraints": ["Constraints"],
    "filters.events": ["Event"],
    "filters.h_infinity": ["HInfinityFilter"],
    "filters.history": ["History", "SensorStatus"],
    "filters.huber": ["Huber"],
    "filters.kalman": ["HuberFilter", "KalmanFilter", "UnscentedKalmanFilter"],
    "filters.monitor": ["Monitor"],
    "filters.optimal_tuner": ["OTEKF", "OTKF", "FixedWearEKF"],
    "fleet": ["DataWarning", "Estimates", "estimate"],
    "fleet.forecasts": ["Forecasts", "forecast"],
    "models.base": ["Model"],
    "models.callable": ["CallableModel"],
    "models.linear": ["LinearModel"],
    "models.scheduled": ["ScheduledModel"],
    "models.storage": ["load_model"],
    "models.variables": ["Variable"],
    "qp": ["QpResult", "QpStatus", "solve_qp"],
}
__getattr__ = lazy_names(__name__, _HOMES)
_upgrade.install_old_paths()


def __dir__() -> list[str]:
    return __all__
