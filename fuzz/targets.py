"""What is fuzzed. Each target makes one input from a seed and uses it; ValueError is a refusal."""

import contextlib
import ctypes
import functools
import gzip
import json
import struct
import warnings
import zlib
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from random import Random
from typing import Any, ClassVar

import cbor2
import numpy as np
from mutations import URI_PIECES, mutate_bytes, mutate_tree

import gaspath
from gaspath import _core
from gaspath.config import Config, load_config, load_preset
from gaspath.description import describe
from gaspath.design.fitting import fit_arrays
from gaspath.simulation.plant import describe_plant
from gaspath.tables import read_table
from gaspath.tables.settings import TableSettings
from gaspath.upgrade import read_state_archive

DEFINITIONS = Path(__file__).resolve().parent.parent / "fmus/estimators"
FORMAT_1 = Path(__file__).resolve().parent.parent / "tests/released/stored/kalman_fitted.state"
HEADER_BYTES = 20

DATE_FORMS = ["%Y-%m-%d", "%y-%m-%d", "%d.%m.%y", "%Y%m%d", "%y%m%d", "%d%m%Y", "%Y%m%dT%H%M%S"]
NOTES = ["", "ok", '"', '"open', '5" crack', r'"a \"b\""', r'"C:\"', '"two\nlines"']
TABLE_PIECES = [b'"', b'\\"', b"\n", b",", b";", b":", b"#", b" (psig)", b"[deg C]", b"24", b"\0"]


def descriptions() -> list[str]:
    """One of every estimator, every model and every block."""
    configs = [*map(load_config, sorted(DEFINITIONS.glob("*.toml"))), load_preset("cmapss")]
    made = [*map(describe, configs), describe_plant(load_preset("turbofan"))]

    u, h, k = np.random.default_rng(0).uniform([1, -0.03, -0.03], [2, 0.03, 0.03], (150, 3)).T
    readings = {"y0": abs(u - 1.5) + 2 + h, "y1": u * (1 + k - h)}
    fitted = fit_arrays(conditions={"u0": u}, health={"a": h, "b": k}, sensors=readings).model
    lag = gaspath.LinearModel([[0.9]], [[1], [2]], B=[[0.1]], L=[[0.1]], M=[[0], [1]], F=[[1]])
    scheduled = gaspath.ScheduledModel.sample(lag, [[1.0], [2.0]], ["u0"])
    columns = {"conditions": {"u0": {"sd": 0.01}}, "sensors": {"y0": {"sd": 0.1}, "y1": {"sd": 1}}}
    limits = {"wear_only": True, "max_wear_rate": 0.01, "softness": 0.1}
    for model, more in [
        (fitted, {"table": {"maintenance": "work"}, "baseline": {"rows": 2}}),
        (lag, {"filter": {"kind": "kalman", "steady": True}, "conditions": {"u0": {}}}),
        (scheduled, {"filter": {"kind": "kalman"}, "constraints": limits}),
    ]:
        made.append(describe(Config.model_validate(columns | more), model))
    return [description.json for description in made]


def run(slave: _core.Slave, random: Random, start: int, steps: int) -> None:
    """Step with readings that are noisy, missing or absurd."""
    inputs = [(i, s) for i, s in enumerate(slave.scalars) if s["causality"] == "input"]
    for k in range(start, start + steps):
        factors = random.choices([1, 1.002, 1.05, 0, np.nan], [30, 30, 2, 1, 1], k=len(inputs))
        values = [
            (scalar["nominal"] or 0) * f for (_, scalar), f in zip(inputs, factors, strict=True)
        ]
        slave.set_reals([i for i, _ in inputs], values)
        slave.step(k * slave.period, slave.period)


def started(description: str) -> _core.Slave:
    slave = _core.Slave(description, None)
    slave.enter_initialization()
    slave.exit_initialization()
    return slave


def resealed(state: bytes, body: bytes) -> bytes:
    """With a checksum that matches, so that the damage gets past it."""
    return state[: HEADER_BYTES - 4] + struct.pack("<I", zlib.crc32(body)) + body


class Targets:
    CASES: ClassVar = {
        **dict.fromkeys(("description", "state", "state_file", "uri"), 20_000),
        "table": 300,
        "database": 60,
    }

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.texts = descriptions()
        self.trees = [json.loads(text) for text in self.texts]
        self.slaves = [started(text) for text in self.texts]
        self.states = []
        for slave in self.slaves:
            with contextlib.suppress(gaspath.ModelError):  # The plant stops at absurd inputs.
                run(slave, Random(0), 0, 30)
            self.states.append(slave.state())

        (folder / "library.so").write_bytes(_core.fmu_library())
        self.instantiate = ctypes.CDLL(str(folder / "library.so")).fmi2Instantiate
        self.instantiate.restype = ctypes.c_void_p

    def all(self) -> dict[str, Callable[[Random], None]]:
        return {name: getattr(self, name) for name in self.CASES}

    @functools.cached_property
    def history(self) -> tuple[Any, bytes]:
        """Flights, and a state that has half of them. Polars cannot be used before the fork."""
        flights, path = (
            gaspath.Turbofan().fleet(engines=2, flights=6).readings,
            self.folder / "sound",
        )
        gaspath.estimate(flights[::2], "turbofan", state=path)
        return flights, path.read_bytes()

    def description(self, random: Random) -> None:
        if random.random() < 0.1:
            text = mutate_bytes(random.choice(self.texts).encode(), random).decode(errors="replace")
        else:
            tree = random.choice(self.trees)
            text = json.dumps(tree | {"block": mutate_tree(tree["block"], random)})
        slave = started(text)
        run(slave, random, 0, 12)
        slave.restore(slave.state())

    def state(self, random: Random) -> None:
        slave, state = random.choice(list(zip(self.slaves, self.states, strict=True)))
        body, share = state[HEADER_BYTES:], random.random()
        if share < 0.05:
            damaged = mutate_bytes(state, random)
        elif share < 0.2:
            damaged = resealed(state, mutate_bytes(body, random))
        else:
            damaged = resealed(state, cbor2.dumps(mutate_tree(cbor2.loads(body), random)))
        slave.restore(state)
        try:
            slave.restore(damaged)
        except ValueError:
            assert slave.state() == state, "a refused state changed the estimator"
            raise
        run(slave, random, 30, 12)

    def state_file(self, random: Random) -> None:
        damaged = bytearray(FORMAT_1.read_bytes())
        # A zip archive's directory is at its end.
        for _ in range(random.randint(0, 3)):
            damaged[random.randint(-200, 200)] = random.choice([0, 1, 0xFF, random.randrange(256)])
        (self.folder / "state.zip").write_bytes(
            mutate_bytes(damaged, random) if random.random() < 0.3 else damaged
        )
        read_state_archive(self.folder / "state.zip")

    def database(self, random: Random) -> None:
        flights, sound = self.history
        damaged = bytearray(sound)
        # A page has its directory at its start, and fills from its end.
        for _ in range(random.choice([1, 4, 16])):
            place = 4096 * random.randrange(20) + random.randint(-300, 30)
            damaged[place % len(damaged)] = random.choice([0, 1, 0xFF, random.randrange(256)])
        (self.folder / "fleet.state").write_bytes(damaged)
        with warnings.catch_warnings(action="ignore"):
            try:
                gaspath.estimate(flights, "turbofan", state=self.folder / "fleet.state")
            except (ValueError, OSError) as error:
                assert (self.folder / "fleet.state").read_bytes() == damaged, "it was changed"
                raise ValueError from error

    def table(self, random: Random) -> None:
        form, first = random.choice(DATE_FORMS), date(2023, 12, 20)
        rows = [
            f"E1,{first + timedelta(day):{form}},6:{day:02},{200 + day / 7},{random.choice(NOTES)}"
            for day in range(20)
        ]
        content = "\n".join(["engine,date,clock,P3 (psia),note", *rows]).encode()
        content = mutate_bytes(content, random, TABLE_PIECES)
        if random.random() < 0.1:
            content = mutate_bytes(gzip.compress(content, mtime=0), random)
        (self.folder / "table").write_bytes(content)
        with warnings.catch_warnings(action="ignore"):
            read_table(
                self.folder / "table",
                texts=["engine"],
                times=["date"],
                numbers=["P3"],
                units={"P3": "psia"},
                layout=TableSettings(time="date", clock="clock"),
            )

    def uri(self, random: Random) -> None:
        """Through the C interface, where a panic would show in the log."""
        start = random.choice(
            [b"file:", b"file:/", b"file:///", b"file:///C:/", b"file://localhost"]
        )
        uri = mutate_bytes(start + bytes(self.folder / "absent"), random, URI_PIECES)
        messages: list[bytes] = []
        logger: Any = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_char_p)
        log = logger(lambda *arguments: messages.append(arguments[-1]))
        callbacks = (ctypes.c_void_p * 5)(ctypes.cast(log, ctypes.c_void_p))
        assert self.instantiate(b"fuzz", 1, b"", uri, callbacks, 0, 0) is None
        (message,) = messages
        assert b"internal error" not in message and b"%" not in message.replace(b"%%", b""), message
        if not message.startswith(b"cannot read"):
            raise ValueError(message)
