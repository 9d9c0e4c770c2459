"""Which faults are looked for, and in what order."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from heq.core.methods.auto import bright, cast, dark, haze, shading, shadows
from heq.core.methods.auto.miniature import Miniature, Remedy, left_alone

Check = Callable[[Miniature], Remedy | None]


class Origin(NamedTuple):
    """What is known of a picture besides its pixels."""

    is_spread: bool
    """Whether a range has already made black and white of its extremes."""
    is_photograph: bool
    """Otherwise its colours may be measurements, which are not balanced unasked."""


def diagnose(small: Miniature, origin: Origin) -> list[Remedy]:
    """The remedies for whatever is wrong. One without edits says why nothing is done."""
    if shading.has_backdrop(small):
        return [left_alone("it lies on a white backdrop")]
    if not origin.is_spread and (page := shading.even_out(small, named=False)):
        return [page]
    if shading.has_plain_ground(small):
        return [left_alone("it is mostly a plain, light ground")]
    checks: list[Check] = [
        *([partial(cast.balance, named=False)] if origin.is_photograph else []),
        partial(bright.lower, named=False),
        partial(haze.clear, named=False),
        # A borderline picture is lifted only in part, and a second run would take it further.
        *[partial(dark.lift, named=False, is_spread=origin.is_spread)] * 2,
        partial(shadows.open_up, named=False),
    ]
    return _in_turn(small, checks)


def prescribe(small: Miniature, origin: Origin, faults: Collection[str]) -> list[Remedy]:
    """The remedies for the faults that the user named, as far as the picture has them."""

    def lighten(small: Miniature) -> Remedy | None:
        return dark.lift(small, True, origin.is_spread) or shadows.open_up(small, named=True)

    checks: dict[str, Check] = {
        "shading": partial(shading.even_out, named=True),
        "bright": partial(bright.lower, named=True),
        "dark": lighten,
        "cast": partial(cast.balance, named=True),
        "haze": partial(haze.clear, named=True),
    }
    return _in_turn(small, [check for fault, check in checks.items() if fault in faults])


def _in_turn(small: Miniature, checks: list[Check]) -> list[Remedy]:
    """Each fault is judged on the picture as the remedies before it leave it."""
    found = []
    for check in checks:
        if remedy := check(small):
            found.append(remedy)
            small = small.after(*remedy.edits)
    return found
