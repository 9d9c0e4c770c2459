"""Deciding, for each fault, whether to mend it, to suggest it, or to leave the picture alone.

The model weighs the faults against each other and against styles that resemble them. Only the
surest is mended, and the result is then judged again, so a good picture runs one risk and not five.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from heq.core.methods.auto import bright, cast, dark, haze, shading
from heq.core.methods.auto.edits import Judgement, Remedy, left_alone
from heq.core.methods.auto.model import Chances, chances_of
from heq.core.methods.auto.thumbnail import Thumbnail

# A picture with this page score is surely a page, and one with the lower score may be.
SURE_PAGE, POSSIBLE_PAGE = 0.5, 0.1
# A fault is mended unasked, or suggested, only if that changes the pixels by this many levels.
VISIBLE_CHANGE = 4


class Fault(NamedTuple):
    judge: Callable[[Thumbnail, Chances], Judgement]
    remedy: Callable[[Thumbnail, Chances, float | None], Remedy | None]
    """Takes a strength from 0 to 1, or None if the user named the fault: then as far as needed."""


# Named faults are mended in this order, after shading.
_BY_NAME = {
    "bright": Fault(bright.judge, bright.lower_exposure),
    "dark": Fault(dark.judge, dark.lighten),
    "cast": Fault(cast.judge, cast.remove_cast),
    "haze": Fault(haze.judge, haze.remove_haze),
}
_OPPOSITES = {"dark": "bright", "bright": "dark"}


class ImageHints(NamedTuple):
    """What is known of a picture besides its pixels."""

    is_spread: bool
    """True if the range has already stretched the picture's extremes to black and white."""
    is_photograph: bool
    """False if the colours may be measurements, whose cast is removed only on request."""


class Diagnosis(NamedTuple):
    remedies: list[Remedy]
    """A remedy without edits says why nothing is done."""
    suspected: tuple[str, ...] = ()
    """The faults that may be there but were not mended, as --mend names them."""


def diagnose(thumb: Thumbnail, hints: ImageHints) -> Diagnosis:
    if shading.has_backdrop(thumb):
        return Diagnosis([left_alone("it lies on a white backdrop")])
    page = 0 if hints.is_spread else shading.page_score(thumb)
    evened = shading.even_lighting(thumb) if page >= POSSIBLE_PAGE else None
    if page >= SURE_PAGE:
        return Diagnosis([evened or left_alone("it is an evenly lit page")])
    shaded = ("shading",) if evened else ()
    if shading.has_plain_ground(thumb):
        return Diagnosis([left_alone("it is mostly a plain, light background")], shaded)

    remedies, suspected = _mend_what_is_sure(thumb, hints)
    return Diagnosis(remedies, (*suspected, *shaded))


def _mend_what_is_sure(thumb: Thumbnail, hints: ImageHints) -> Diagnosis:
    names = [name for name in _BY_NAME if name != "cast" or hints.is_photograph]
    chances, remedies = chances_of(thumb), []
    found = {name: _BY_NAME[name].judge(thumb, chances) for name in names}
    suspected, untried = [name for name in names if found[name].is_suspected], set(names)
    while sure := [name for name in found if name in untried and found[name].strength]:
        untried.remove(name := max(sure, key=lambda name: found[name].strength))
        remedy = _BY_NAME[name].remedy(thumb, chances, found[name].strength)
        if remedy and _shows(remedy, thumb):
            remedies.append(remedy)
            chances = chances_of(thumb := thumb.edited(*remedy.edits))
            left = (each for each in found if each not in (name, _OPPOSITES.get(name)))
            found = {each: _BY_NAME[each].judge(thumb, chances) for each in left}
    # A suspicion stands only if it outlasts the remedies, and if mending it would show.
    standing = (name for name in suspected if name in found and found[name].is_suspected)
    shown = (
        name for name in standing if _shows(_BY_NAME[name].remedy(thumb, chances, None), thumb)
    )
    return Diagnosis(remedies, tuple(shown))


def prescribe(thumb: Thumbnail, names: Collection[str]) -> Diagnosis:
    """The remedies for the faults that the user named, as far as the picture has them."""
    remedies = []
    if "shading" in names and (remedy := shading.even_lighting(thumb)):
        remedies.append(remedy)
        thumb = thumb.edited(*remedy.edits)
    for fault in (_BY_NAME[name] for name in _BY_NAME if name in names):
        if remedy := fault.remedy(thumb, chances_of(thumb), None):
            remedies.append(remedy)
            thumb = thumb.edited(*remedy.edits)
    return Diagnosis(remedies)


def _shows(remedy: Remedy | None, thumb: Thumbnail) -> bool:
    if remedy is None:
        return False
    change = abs(thumb.edited(*remedy.edits).levels - thumb.levels)
    return bool(np.mean(change[thumb.counted]) > VISIBLE_CHANGE)
