"""The auto method: it finds what is wrong with a picture, and mends that.

`thumbnail` samples the picture to make the small copy that is judged. `diagnosis` goes through
the faults, each of which has a file with its signs and its remedy. A remedy is made of `edits`.
`treatment` turns those into a mapping, and `layers` applies them to pixels of any kind.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from heq.core.methods.base import FIRST_STEPS, RangedMethod
from heq.core.options import Parsed, Rule, choice, option
from heq.errors import UsageError

if TYPE_CHECKING:
    from heq.core.tone.mapping import Mapping
    from heq.core.tone.survey import Survey

FAULTS = "dark", "bright", "haze", "cast", "shading"


def _faults(value: Any) -> tuple[str, ...]:
    try:
        names = value.split(",") if isinstance(value, str) else value
        if faults := tuple(dict.fromkeys(map(choice(*FAULTS).parse, names))):
            return faults
    except (TypeError, ValueError):
        pass
    raise ValueError(f"one or more of {', '.join(FAULTS)}")


class Auto(RangedMethod):
    """Give each image what it needs, or leave it alone.

    Mends darkness and backlight, overexposure, haze, colour casts and unevenly lit pages, and
    spreads narrow deep data. It reports what it decided and why.
    """

    family = FIRST_STEPS
    example = "--mend dark,cast"

    mend: Parsed[str | Sequence[str] | None, tuple[str, ...] | None] = option(
        None,
        Rule("FAULT,...", _faults),
        f"Skip the diagnosis, and mend these as far as needed: {', '.join(FAULTS)}.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if "cast" in (self.mend or ()) and self.space not in ("ycrcb", "rgb"):
            raise UsageError(f"mending a cast needs the ycrcb or rgb space, not {self.space}")

    def why_not_joint(self) -> str | None:
        if self.per_frame:
            return "--per-frame gives each frame a curve, and --joint one to all"
        return None

    def fit(self, survey: Survey) -> Mapping:
        from heq.core.methods.auto.treatment import fit

        return fit(self, self.mend or (), survey)
