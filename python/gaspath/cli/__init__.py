"""The `gaspath` command. Each module here is one subcommand, and defines `command`."""

import importlib
import io
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from gaspath import __version__


def _common_options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"gaspath {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Health estimation for jet engines.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback(invoke_without_command=True)(_common_options)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            command = importlib.import_module(f"{__name__}.{module.name}").command
            app.command(module.name.replace("_", "-"))(command)
    return app


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Run the command; bad input ends it with one message and exit code 2."""
    warnings.showwarning = _show_warning
    # Windows gives redirected output a legacy code page, which lacks most characters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="gaspath")
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
