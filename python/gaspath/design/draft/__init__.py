"""A first config for a table, with comments that say what to check."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gaspath.design.draft import roles
from gaspath.design.draft.guess import guess_column, guess_units, settle_quantities
from gaspath.design.draft.sample import read_sample
from gaspath.design.draft.text import Draft
from gaspath.models.base import Model


def draft_config(
    table: Path | Sequence[Path],
    model: Model | None,
    figures: Mapping[str, float] | None = None,
    egt_limit: float | None = None,
) -> str:
    """`figures` are keys of `[engine]`, and `egt_limit` is in the unit of the EGT's column."""
    sample = read_sample([table] if isinstance(table, Path) else table)
    guesses = [guess_column(cells, sample.units.get(cells.name, "")) for cells in sample.rows]
    draft = Draft(sample, guesses, roles.choose_keys(guesses), model, figures or {}, egt_limit)
    if sample.is_recording:
        draft.date = roles.date_channels(guesses)
    if model is not None:
        roles.assign_to_model(guesses, model)
    draft.bits = roles.settle_flags(guesses, sample)
    guess_units(guesses)
    if model is None:
        settle_quantities(guesses)
    has_health = any(guess.role == "health" for guess in guesses)
    if model is None and (figures or not has_health):
        draft.lacking = roles.assign_to_engine(guesses, sample)
        draft.sizes_engine = draft.lacking is None
    # With a model, what 100 % is goes to the speeds' columns.
    unused = [name for name in figures or () if model is None or not name.endswith("_100_rpm")]
    if unused and not draft.sizes_engine:
        cause = (
            "--model takes its place" if model else f"no column is recognised as {draft.lacking}"
        )
        raise ValueError(f"the figures are for sizing the built-in engine, but {cause}")
    if egt_limit is not None and draft.egt is None:
        raise ValueError("there is a limit for EGT, but no column is recognised as EGT")
    return "\n".join(draft.lines()) + "\n"
