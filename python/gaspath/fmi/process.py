"""An FMU in a child process, so that a crash or a hang in its code costs only that process."""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from gaspath.fmi.archive import unpack
from gaspath.fmi.contents import Contents
from gaspath.fmi.restarts import CheckedSimulator

_STARTUP_SECONDS = 120.0
_GRACE_SECONDS = 2.0
_LOG_TAIL_BYTES = 1000


class FmuError(ValueError):
    """An FMU failed, crashed or hung. From `cosimulate`, `results` holds the rows so far."""

    results: Any = None


class FmuProcess:
    """The calls of `CheckedSimulator`, each with a time limit. Close it, or use it in a `with`."""

    def __init__(
        self,
        fmu: Path,
        *,
        content: bytes | None = None,
        interface: str | None = None,
        validate: bool = True,
        tolerance: float = 1e-8,
        timeout: float = 60.0,
    ) -> None:
        self.path, self._timeout = fmu, timeout
        with contextlib.ExitStack() as cleanup:
            folder = Path(tempfile.mkdtemp(prefix="gaspath-"))
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            unpack(fmu, folder / "fmu", content)
            self._log = folder / "log"
            self._opening = (str(folder / "fmu"), interface, validate, tolerance)
            self._children = cleanup.enter_context(contextlib.ExitStack())
            self._may_reset, self._has_started = True, False
            self.contents = self._spawn()
            if flaws := self.contents.flaws:
                warnings.warn(
                    f"{fmu} breaks the FMI standard in ways that change no result "
                    f"({len(flaws)} in all). The first: {flaws[0]}",
                    stacklevel=2,
                )
            self.close = weakref.finalize(self, cleanup.pop_all().close)

    def __enter__(self) -> "FmuProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_running(self) -> bool:
        return self._child.returncode is None

    def start(self, values: Mapping[str, float | str], time: float = 0.0) -> None:
        may_retry = self.is_running and self._has_started and self._may_reset
        try:
            self._call("initialising", "start", values, time, self._may_reset)
        except FmuError:
            if self.is_running or not may_retry:
                raise
            # A reset can crash an FMU that a new instance runs well.
            self._may_reset = False
            self._spawn()
            self.start(values, time)
        self._has_started = True

    def advance(
        self, inputs: Mapping[str, float], until: float, step: float, names: Sequence[str]
    ) -> list[float]:
        doing = f"stepping to time {until:g}"
        return list(self._call(doing, "advance", inputs, until, step, names))

    def read(self, names: Sequence[str]) -> list[float]:
        return list(self._call("being read", "read", names))

    def messages(self) -> str:
        """The end of what the FMU has logged or printed."""
        with self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - _LOG_TAIL_BYTES))
            return log.read().decode(errors="replace").strip()

    def _spawn(self) -> Contents:
        with self._log.open("wb") as log:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        self._children.callback(_stop, self._child, grace=_GRACE_SECONDS)
        self._replies = _read_in_background(self._child.stdout)
        contents: Contents = self._call("loading", "open", *self._opening)
        return contents

    def _call(self, doing: str, method: str, *arguments: object) -> Any:
        requests = self._child.stdin
        if requests is None or not self.is_running:
            raise FmuError(f"{self.path} is no longer running")
        with contextlib.suppress(OSError):  # A dead child shows below, by its missing reply.
            pickle.dump((method, arguments), requests)
            requests.flush()
        limit = self._timeout + (_STARTUP_SECONDS if method == "open" else 0)
        try:
            reply = self._replies.get(timeout=limit)
        except queue.Empty:
            _stop(self._child)
            problem = f"hung while {doing}: no answer within the timeout of {limit:g} s"
        except KeyboardInterrupt:
            _stop(self._child)  # Its late reply would be taken for that of the next call.
            raise
        else:
            if reply is None:
                _stop(self._child, grace=_GRACE_SECONDS)
                problem = f"crashed while {doing} ({_ending(self._child.returncode)})"
            elif reply[0]:
                return reply[1]
            else:
                problem = f"failed while {doing}: {reply[1]}"
        said = self.messages()
        raise FmuError(f"{self.path} {problem}" + (f"\nIts last messages:\n{said}" if said else ""))


def _ending(code: int) -> str:
    return (signal.strsignal(-code) or "a signal") if code < 0 else f"exit code {code}"


def _stop(child: "subprocess.Popen[bytes]", grace: float = 0.0) -> None:
    with contextlib.suppress(OSError):
        if child.stdin:
            child.stdin.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(grace)
    child.kill()
    child.wait()


def _read_in_background(
    pipe: IO[bytes] | None, then: Callable[[], None] = lambda: None
) -> "queue.SimpleQueue[Any]":
    """A queue of the objects that come down the pipe, then None. Pipes have no portable timeout."""
    objects: queue.SimpleQueue[Any] = queue.SimpleQueue()
    assert pipe is not None

    def read() -> None:
        with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                objects.put(pickle.load(pipe))
        objects.put(None)
        then()

    threading.Thread(target=read, daemon=True).start()
    return objects


def serve() -> None:
    """The child's side: answer each request with (whether it worked, the result or the cause)."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever the FMU reads or prints must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    simulator = CheckedSimulator()
    for method, arguments in iter(_read_in_background(requests, then=_give_up).get, None):
        try:
            reply = True, getattr(simulator, method)(*arguments)
        except Exception as error:
            reply = False, str(error)
        pickle.dump(reply, replies)
        replies.flush()
    simulator.close()
    os._exit(0)


def _give_up() -> None:
    """Once the parent is gone, not even a hung FMU keeps this process alive."""
    time.sleep(_GRACE_SECONDS)
    os._exit(1)
