"""Starting an FMU afresh, without trusting its reset.

Some exports keep state or lose start values in a reset, and still report success. So the first
calls on a new instance are recorded, and replayed after a reset from time to time. If one number
differs, every later start takes a new instance, which is slower.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from gaspath.fmi.contents import Contents
from gaspath.fmi.simulator import Simulator

_RECORDED_CALLS = 4
_CHECK_SPACING = 4


class CheckedSimulator:
    """A `Simulator` whose `start` may be called again."""

    def __init__(self) -> None:
        self._simulator = Simulator()
        self._record: list[tuple[str, tuple[Any, ...], str]] = []
        self._is_recording = False
        self._can_reset = True
        # Whether the instance has run, and no call on it has failed.
        self._is_sound = False
        self._resets, self._next_check = 0, 0

    def open(self, *arguments: Any) -> Contents:
        contents = self._simulator.open(*arguments)
        self._outputs = [n for n, one in contents.variables.items() if one.causality == "output"]
        return contents

    def start(self, values: Mapping[str, float | str], time: float, may_reset: bool) -> None:
        is_reset = may_reset and self._is_sound and self._can_reset and self._reset()
        self._is_recording = not (is_reset or self._record)
        if not is_reset:
            self._is_sound = False
            self._simulator.instantiate()
        self._call("initialize", values, time)
        if self._is_recording:
            self._call("read", self._outputs)

    def advance(self, *arguments: Any) -> Any:
        return self._call("advance", *arguments)

    def read(self, names: Sequence[str]) -> Any:
        return self._call("read", names)

    def close(self) -> None:
        self._simulator.close()

    def _call(self, method: str, *arguments: Any) -> Any:
        self._is_sound = False
        answer = getattr(self._simulator, method)(*arguments)
        self._is_sound = True
        if self._is_recording and len(self._record) < _RECORDED_CALLS:
            self._record.append((method, arguments, repr(answer)))
        return answer

    def _reset(self) -> bool:
        """Whether the instance is now as good as new."""
        simulator = self._simulator
        self._resets += 1
        try:
            simulator.reset()
            if self._resets > self._next_check:
                self._next_check = _CHECK_SPACING * self._resets
                self._can_reset = all(
                    repr(getattr(simulator, method)(*arguments)) == answer
                    for method, arguments, answer in self._record
                )
                simulator.reset()
        except Exception:  # FMPy raises plain exceptions too.
            self._can_reset = False
        return self._can_reset
