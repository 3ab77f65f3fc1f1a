"""Choosing and judging tuners. The optimal tuner filters do so too, so the work is with them."""

from gaspath.filters.tuner_selection import Tuners, assess_tuners, select_tuners

__all__ = ["Tuners", "assess_tuners", "select_tuners"]
