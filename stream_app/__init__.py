"""The hopwatch service and command line. docs/python.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_app.errors import InputError
    from stream_app.library.analysis import Edge, Hopwatch
    from stream_app.queries.nearby import Suggestion
    from stream_app.queries.rankings import Ranking
    from stream_app.spam.alerts import Alert

__all__ = ["Alert", "Edge", "Hopwatch", "InputError", "Ranking", "Suggestion"]

if not TYPE_CHECKING:

    def __getattr__(name):
        """Import on first use: every command imports this package, and most need little of it."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.library.analysis"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
