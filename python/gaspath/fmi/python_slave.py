"""What runs inside an FMU of the pythonfmu back end: the native FMU's slave, driven from Python.

pythonfmu's C++ frees an instance twice after a Python exception, so no method here raises. A
failure is logged, and the next step fails until the FMU is reset or restored.
"""

import math
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pythonfmu import Fmi2Slave
from pythonfmu.enums import Fmi2Status

from gaspath.fmi.export import PICKLE_FILE, slave_of

T = TypeVar("T")


class PythonSlave(Fmi2Slave):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._slave = slave_of(pickle.loads(Path(self.resources, PICKLE_FILE).read_bytes()))
        self._has_failed = False

    def _try(self, call: Callable[..., T], *arguments: object) -> T | None:
        try:
            return call(*arguments)
        except Exception as error:
            self._has_failed = True
            self._log(str(error), Fmi2Status.error)
            # pythonfmu passes messages on only while debug logging is on.
            print(f"{self.instance_name}: {error}", file=sys.stderr, flush=True)
            return None

    def _log(self, message: str, status: Fmi2Status) -> None:
        self.log(message.replace("%", "%%").replace("#", "##"), status)

    def setup_experiment(self, start_time: float, stop_time: float | None, *_: object) -> None:
        self._try(self._slave.start_at, start_time, stop_time)

    def enter_initialization_mode(self) -> None:
        self._try(self._slave.enter_initialization)

    def exit_initialization_mode(self) -> None:
        self._try(self._slave.exit_initialization)

    def terminate(self) -> None:
        self._try(self._slave.terminate)

    def do_step(self, current_time: float, step_size: float) -> bool:
        if not self._has_failed and (text := self._try(self._slave.step, current_time, step_size)):
            self._log(text, Fmi2Status.warning)
        return not self._has_failed

    def get_real(self, references: list[int]) -> list[float]:
        return self._try(self._slave.get_reals, references) or [math.nan] * len(references)

    def get_integer(self, references: list[int]) -> list[int]:
        return self._try(self._slave.get_integers, references) or [0] * len(references)

    def set_real(self, references: list[int], values: list[float]) -> None:
        self._try(self._slave.set_reals, references, values)

    def set_integer(self, references: list[int], values: list[int]) -> None:
        self._try(self._slave.set_integers, references, values)

    def _get_fmu_state(self) -> bytes:
        return self._slave.state()

    def _set_fmu_state(self, state: bytes) -> None:
        self._has_failed = False
        self._try(self._slave.restore, state)

    @staticmethod
    def _fmu_state_to_bytes(state: bytes) -> bytes:
        return state

    _fmu_state_from_bytes = _fmu_state_to_bytes
