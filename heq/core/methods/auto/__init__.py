"""The auto method, which finds what is wrong with a picture and mends that.

`thumbnail.py` makes the small copy that is judged. `diagnosis.py` goes through the faults, each of
which has a file with its signs and its remedy. A remedy is made of the edits in `edits.py`.
`treatment.py` turns the remedies into a transform, and `layers.py` applies that to the pixels.
"""

from dataclasses import dataclass
from typing import Any

from heq.core.image.frame import Fill
from heq.core.image.stack import Stack
from heq.core.methods.base import FIRST_STEPS, AnyTarget, Method
from heq.core.options import AUTO, Rule, choice, option
from heq.core.tone.scene.survey import fill_of
from heq.core.tone.transform import Transform
from heq.errors import UsageError

FAULTS = "dark", "bright", "haze", "cast", "shading"


def _faults(value: Any) -> tuple[str, ...]:
    try:
        names = value.split(",") if isinstance(value, str) else value
        if faults := tuple(dict.fromkeys(map(choice(*FAULTS).parse, names))):
            return faults
    except (TypeError, ValueError):
        pass
    raise ValueError(f"one or more of {', '.join(FAULTS)}")


@dataclass(frozen=True, eq=False)
class Auto(Method):
    """Give each image what it needs, or leave it alone.

    Mends darkness and backlight, overexposure, haze, colour casts and unevenly lit pages.
    Sensor data and fluorescence images are only stretched. With -v it says what it decided
    and why. --dry-run needs no OUTPUT.
    """

    family = FIRST_STEPS
    examples = ("--mend dark,cast # name the faults", "--dry-run # only diagnose")
    can_pool = True
    diagnoses = True

    mend: tuple[str, ...] | None = option(
        None,
        Rule("FAULT,...", _faults),
        f"Skip the diagnosis, and mend these: {', '.join(FAULTS)}.",
    )

    def __post_init__(self) -> None:
        if "cast" in (self.mend or ()) and (space := self.common.space) not in ("ycrcb", "rgb"):
            raise UsageError(f"--mend cast needs --space ycrcb or rgb, not {space}")

    def fill(self, stack: Stack, target: AnyTarget) -> Fill:
        return fill_of(stack) if self.common.range == AUTO else ()

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        # The rest of auto takes 10 ms to import, which other commands should not pay.
        from heq.core.methods.auto.treatment import fit_auto

        return fit_auto(stack, self.mend or (), self.common)
