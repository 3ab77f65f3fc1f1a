"""Fuzz the parsers: the estimator description, saved states, and the FMU's resource URI.

An input may be accepted, and is then used for some steps, or refused with a ValueError. Anything
else is a finding: another exception, a panic, an abort, over 20 s of work or over 2 GB more memory.
A case depends on its number alone: repeat one with --only TARGET --first N --cases 1.
"""

import argparse
import multiprocessing
import os
import re
import resource
import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import Any

from targets import Targets

CPU_SECONDS = 20
EXTRA_BYTES = 2**31
CASE, ACCEPTED = range(2)


def work(target: Callable[[Random], None], cases: range, counts: Any, log: Path) -> None:
    """Run cases until one is a finding, which ends this process."""
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + EXTRA_BYTES,) * 2)
    for counts[CASE] in cases:
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            target(Random(counts[CASE]))
            counts[ACCEPTED] += 1
        except ValueError:
            pass
        except BaseException as error:
            os.write(2, f"{error!r}\n".encode())
            os._exit(1)


def fuzz(name: str, target: Callable[[Random], None], cases: range, log: Path) -> int:
    context = multiprocessing.get_context("fork")
    counts, left, seen = context.RawArray("q", 2), cases, set()
    while left:
        worker = context.Process(target=work, args=(target, left, counts, log))
        worker.start()
        worker.join()
        if not worker.exitcode:
            break
        cause = " ".join(log.read_text().split())[:300] or signal.strsignal(-worker.exitcode)
        if (kind := re.sub(r"(?<![:\d])\d+", "", str(cause))) not in seen:
            seen.add(kind)
            print(f"{name} case {counts[CASE]}: {cause}", flush=True)
        left = range(counts[CASE] + 1, cases.stop)
    print(f"{name}: {len(cases)} cases, {counts[ACCEPTED]} accepted, {len(seen)} findings")
    return len(seen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, help="for each target; by default its usual number")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", choices=list(Targets.CASES))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        targets = Targets(Path(folder)).all()
        chosen = [arguments.only] if arguments.only else targets
        findings = 0
        for name in chosen:
            stop = arguments.first + (arguments.cases or Targets.CASES[name])
            findings += fuzz(name, targets[name], range(arguments.first, stop), Path(folder, "log"))
    sys.exit(findings > 0)


if __name__ == "__main__":
    main()
