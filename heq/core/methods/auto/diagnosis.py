"""Which faults `auto` looks for, and in what order.

Each fault's module has a function that takes the thumbnail and returns a remedy, or None if the
fault is absent. `forced` means that the user named the fault in --mend, so less evidence is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from heq.core.methods.auto import bright, cast, dark, haze, shading, shadows
from heq.core.methods.auto.edits import Remedy, left_alone
from heq.core.methods.auto.thumbnail import Thumbnail

Check = Callable[[Thumbnail], Remedy | None]


class ImageHints(NamedTuple):
    """What is known of a picture besides its pixels."""

    is_spread: bool
    """True if the range has already stretched the picture's extremes to black and white."""
    is_photograph: bool
    """False if the colours may be measurements, whose cast is removed only on request."""


def diagnose(thumb: Thumbnail, hints: ImageHints) -> list[Remedy]:
    """The remedies for the faults found. A remedy without edits says why nothing is done."""
    if shading.has_backdrop(thumb):
        return [left_alone("it lies on a white backdrop")]
    if not hints.is_spread and shading.page_score(thumb) >= 0.5:
        return [shading.even_lighting(thumb) or left_alone("it is an evenly lit page")]
    if shading.has_plain_ground(thumb):
        return [left_alone("it is mostly a plain, light ground")]
    checks: list[Check] = [
        *([partial(cast.remove_cast, forced=False)] if hints.is_photograph else []),
        partial(bright.lower_exposure, forced=False),
        partial(haze.remove_haze, forced=False),
        # One pass lifts a borderline picture only in part. Two leave less for a rerun to change.
        *[partial(dark.lift_exposure, forced=False, is_spread=hints.is_spread)] * 2,
        partial(shadows.open_shadows, forced=False),
    ]
    return _run_checks(thumb, checks)


def prescribe(thumb: Thumbnail, hints: ImageHints, faults: Collection[str]) -> list[Remedy]:
    """The remedies for the faults that the user named, as far as the picture has them."""

    def lighten(thumb: Thumbnail) -> Remedy | None:
        lifted = dark.lift_exposure(thumb, forced=True, is_spread=hints.is_spread)
        return lifted or shadows.open_shadows(thumb, forced=True)

    checks: dict[str, Check] = {
        "shading": shading.even_lighting,
        "bright": partial(bright.lower_exposure, forced=True),
        "dark": lighten,
        "cast": partial(cast.remove_cast, forced=True),
        "haze": partial(haze.remove_haze, forced=True),
    }
    return _run_checks(thumb, [check for fault, check in checks.items() if fault in faults])


def _run_checks(thumb: Thumbnail, checks: list[Check]) -> list[Remedy]:
    """Runs each check on the thumbnail as edited by the remedies before it."""
    found = []
    for check in checks:
        if remedy := check(thumb):
            found.append(remedy)
            thumb = thumb.edited(*remedy.edits)
    return found
