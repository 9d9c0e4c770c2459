"""Arrays only: histograms, curves, local methods, colour and metrics.

`methods` and `options` load without NumPy, so that help is instant. They reach the other
modules as attributes of this package, which imports each on first use.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["clahe", "formulas", "local", "matching"]

if TYPE_CHECKING:
    from heq.core import clahe, formulas, local, matching
else:

    def __getattr__(name: str) -> ModuleType:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
