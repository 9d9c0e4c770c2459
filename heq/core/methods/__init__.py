"""The methods, each in a file that holds its formula, its options and its help.

Each class that is listed here becomes a command and a choice in `compare`, in this order. Its
Python function is written out in `heq/api.py`.
"""

from heq.core.methods.agcwd import Agcwd
from heq.core.methods.apply import Apply
from heq.core.methods.atce import Atce
from heq.core.methods.auto import Auto
from heq.core.methods.base import Method
from heq.core.methods.bbhe import Bbhe, Dsihe, Rsihe
from heq.core.methods.bhepl import Bhepl
from heq.core.methods.clahe import Clahe
from heq.core.methods.equalize import Equalize
from heq.core.methods.local import Local
from heq.core.methods.match import Match
from heq.core.methods.median import Median
from heq.core.methods.mmbebhe import Mmbebhe
from heq.core.methods.stretch import Stretch

_IN_ORDER: list[type[Method]] = [
    Equalize,
    Bbhe,
    Dsihe,
    Rsihe,
    Mmbebhe,
    Bhepl,
    Atce,
    Agcwd,
    Clahe,
    Local,
    Match,
    Stretch,
    Median,
    Auto,
    Apply,
]

METHODS: dict[str, type[Method]] = {each.name(): each for each in _IN_ORDER}

# Other names in the literature, which --methods takes, and what each stands for there.
ALIASES = {"he": "equalize", "che": "equalize", "rmshe": "rsihe:split=mean"}
# What a user is told who tries one of them as a command, or in Python.
HINTS = dict.fromkeys(["he", "che"], "Plain histogram equalization is called equalize") | {
    "rmshe": 'RMSHE is heq rsihe --split mean as a command, and rsihe with split="mean" in Python'
}
