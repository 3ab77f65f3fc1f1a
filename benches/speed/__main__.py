"""Time gaspath beside its peers, in one run: `python benches/speed [PART...]`.

Parts: monitor, filters, qp, fleet, latency, growth, start. Everything is float64 on one pinned
core unless its row says otherwise, and each pair of answers is checked before it is timed.
"""

import importlib
import os
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # these would hold NumPy back
    os.environ.pop(variable, None)
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_X64"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

PARTS = {
    "monitor": "monitors.compare",
    "filters": "filters.compare",
    "qp": "programs.compare",
    "fleet": "fleets.compare",
    "latency": "costs.latency",
    "growth": "costs.growth",
    "start": "costs.start",
}


def main(parts: list[str]) -> None:
    if not set(parts) <= PARTS.keys():
        sys.exit(__doc__)
    import timing

    timing.use_cores(1)
    timing.print_header()
    for part in parts or PARTS:
        module, function = PARTS[part].split(".")
        getattr(importlib.import_module(module), function)()


if __name__ == "__main__":
    main(sys.argv[1:])
