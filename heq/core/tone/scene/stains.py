"""Telling a fluorescence image, which is mostly empty by nature, from a dark photograph."""

from fractions import Fraction

from heq.core.image.scale import limits
from heq.core.image.stack import Stack
from heq.core.tone.scene.survey import Scene, scenes_of

# A band is empty if its top is under this share of the strongest band's.
_EMPTY = 1 / 8
# The ground of a stain lies under the share DARK of the scale. The stain stands out from it by
# CLEAR times the ground's own spread, which is taken to be at least the last share.
_DARK, _CLEAR, _LEAST_SPREAD = 1 / 4, 5, 1 / 25


def stained_bands(stack: Stack) -> list[Scene]:
    """The bands that hold a stain, of which a photograph has none.

    A stain is colour in a single band, or bright objects on a plain, dark ground in grey or
    in two bands.
    """
    scenes, (black, white) = scenes_of(stack)[:3], limits(stack.kind.dtype)
    if black or not all(each.histogram.total for each in scenes):
        return []
    spans = [each.histogram.percentiles(Fraction(5), Fraction(199, 2)) for each in scenes]
    tops = [max(span.high, each.reach.high) for span, each in zip(spans, scenes, strict=True)]
    least = _EMPTY * max(tops)
    lit = [each for each, top in zip(scenes, tops, strict=True) if top > least]
    if len(scenes) == 3 and len(lit) != 2:
        return lit if len(lit) == 1 else []
    strongest = scenes[tops.index(max(tops))]
    foot, ground = strongest.histogram.percentiles(Fraction(5), Fraction(50))
    stands_out = max(tops) - ground > _CLEAR * max(ground - foot, _LEAST_SPREAD * white)
    return lit if strongest.is_plain and stands_out and ground < _DARK * white else []
