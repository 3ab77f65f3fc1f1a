"""What programs can rely on: names, arguments, flags and FMU variables, as plain data."""

import importlib
import inspect

import fmpy
import typer

from gaspath.cli import build_app

PUBLIC = ["gaspath", "gaspath.config", "gaspath.design", "gaspath.engine", "gaspath.fmi"]
# What the manual and the examples take from other modules.
IN_THE_MANUAL = [
    "gaspath.config.filters:KalmanSettings",
    "gaspath.design.fitting:fit_arrays",
    "gaspath.design.fitting:fit_table",
    "gaspath.design.tuners:select_tuners",
    "gaspath.events:list_events",
    "gaspath.plots:plot_history",
    "gaspath.tables:read_table",
    "gaspath.tables:write_table",
]


def names():
    """Each public name and member, with its arguments."""
    found = {}
    listed = [f"{home}:{name}" for home in PUBLIC for name in importlib.import_module(home).__all__]
    for path in listed + IN_THE_MANUAL:
        home, name = path.split(":")
        thing = getattr(importlib.import_module(home), name)
        found[path] = arguments(thing)
        for member in members(thing):
            found[f"{path}.{member}"] = arguments(getattr(thing, member, None))
    return found


def members(thing):
    ours = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("gaspath")]
    declared = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in declared if not name.startswith(("_", "model_")))


def arguments(thing):
    """Those that can be given by position, in order; by name; and those that have to be given."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return {}
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keyword": [p.name for p in named if p.kind != p.POSITIONAL_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
    }


def flags():
    """The same for each command."""
    root = typer.main.get_command(build_app())
    return {
        name: {
            "positional": [p.name for p in command.params if p.param_type_name == "argument"],
            "keyword": [o for p in command.params for o in p.opts if o.startswith("-")],
            "required": [p.opts[0] for p in command.params if p.required],
        }
        for name, command in {"gaspath": root, **root.commands}.items()
    }


def variables(fmu):
    listed = fmpy.read_model_description(fmu).modelVariables
    return {v.name: f"{v.causality} {v.type} {v.unit or ''}".strip() for v in listed}
