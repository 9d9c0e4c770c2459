"""Histogram equalization and its relatives, for NumPy arrays.

    import heq
    out = heq.clahe(image, clip_limit=3, tiles=(8, 8), space="lab")

`__all__` is the whole public surface. The modules inside the package may change.
"""

from heq.api import (
    agcwd,
    apply,
    atce,
    auto,
    bbhe,
    bhepl,
    clahe,
    dsihe,
    equalize,
    histogram,
    local,
    match,
    measure,
    median,
    mmbebhe,
    rsihe,
    stretch,
)
from heq.fitting import Transform, fit

__version__ = "0.4.0"
__all__ = [
    "Transform",
    "agcwd",
    "apply",
    "atce",
    "auto",
    "bbhe",
    "bhepl",
    "clahe",
    "dsihe",
    "equalize",
    "fit",
    "histogram",
    "local",
    "match",
    "measure",
    "median",
    "mmbebhe",
    "rsihe",
    "stretch",
]
