"""The event list, for a table of estimates of your own."""

from gaspath.fleet.events import list_events

__all__ = ["list_events"]
