"""What a method is: a class whose fields are its options and whose docstring is its help."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Self

from heq.core.common_options import COMMON, MODIFIERS, SELECTION, CommonOptions, common
from heq.core.image.frame import AnyFrame, Calibrations, Fill
from heq.core.image.stack import Stack
from heq.core.options import Option, options_of, parse_options
from heq.core.tone.along_time import Neighbours
from heq.core.tone.counting import ChannelHistogram, check_range, count_channels
from heq.core.tone.curve import Curve, compactly
from heq.core.tone.range import follows_scene
from heq.core.tone.saved import SavedCurves
from heq.core.tone.scene.survey import fill_of
from heq.core.tone.target import Target
from heq.core.tone.transform import CurveTransform, Fitted, Transform
from heq.errors import MissingOptionError

# The headings under which `heq --help` lists the methods.
FIRST_STEPS = "To start with"
GLOBAL = "Global methods, with one curve for all pixels"
LOCAL = "Local methods"

USUAL_OPTIONS = (*common("space", "strength"), *SELECTION, *MODIFIERS, *common("range"))


AnyTarget = Target | Neighbours | SavedCurves | Fitted | None
"""What the caller has loaded or counted for a method: a reference, the neighbours in time, the
curves of a CSV, or under --joint the finished transform. Most methods need nothing."""


@dataclass(frozen=True, eq=False)
class Method:
    """A method with its parsed options, which never change.

    A subclass adds its own options as fields, and `fit`.
    """

    takes: ClassVar[Sequence[Option]] = USUAL_OPTIONS
    """The common options that it takes. It may give one another default or help."""
    family: ClassVar[str] = "Other methods"
    """Its heading in `heq --help`."""
    examples: ClassVar[Sequence[str]] = ("--strength 0.5 # half the effect",)
    """For its help: options, then " # " and what they are for."""
    can_pool: ClassVar[bool] = False
    """True if it can be fitted to the pooled counts of many images, as --joint does."""
    diagnoses: ClassVar[bool] = False
    """True if it decides what each picture needs, and so may leave one exactly as it is."""

    common: CommonOptions = field(default_factory=CommonOptions)

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        """Count what is needed of the stack, and return the transform that enhances it."""
        raise NotImplementedError

    def fill(self, stack: Stack, target: AnyTarget) -> Fill:
        """The values that `fit` is to take for nodata. A range that the user gives has none."""
        options = self.common
        finds_fill = follows_scene(options.range, stack.kind.dtype) and not options.keeps_scale
        return fill_of(stack) if finds_fill else ()

    def check(self, stacks: Iterable[Stack], target: AnyTarget) -> None:
        """Fail if the options would leave all these stacks of a file blank."""
        check_range(stacks, self.common.space, self.common.range)

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        """Warn of each option that has no effect on this stack."""
        return self.common.warnings(stack, uses_neighbours=self.family != GLOBAL)

    def options_with(self, target: AnyTarget) -> CommonOptions:
        """The common options, with any that the target brings, as a saved run does."""
        return self.common

    def calibrations_for(self, frames: Sequence[AnyFrame], target: AnyTarget) -> list[Calibrations]:
        """What these frames must be converted to, if the target is in physical units."""
        return []

    def spreads(self, stack: Stack, target: AnyTarget) -> bool:
        """True if the result runs from the type's black to its white, whatever the input's did."""
        return not self.common.keeps_scale

    @property
    def needs_stack(self) -> bool:
        """True if an option makes sense only for several frames, which an array then holds."""
        return self.common.per_frame or self.common.is_along_time

    @property
    def has_size_in_pixels(self) -> bool:
        """True if it would do something else to a reduced copy of a picture."""
        return bool(self.common.median or self.median_window)

    @property
    def reads_own_csv(self) -> bool:
        """True if each file's target is the CSV that lies beside it."""
        return False

    @property
    def median_window(self) -> int | None:
        """The window of the method's own median filter, if it is one."""
        return None

    @property
    def keeps_units(self) -> bool:
        """True if the output keeps the input's units, as a median filter's does.

        Staying on the input's scale is not enough: after `apply`, a level has a new meaning.
        """
        return False

    @classmethod
    def name(cls) -> str:
        return cls.__name__.lower()

    @classmethod
    @cache
    def options(cls) -> list[Option]:
        """All its options, with those that are its own first, as its help lists them."""
        redefined = [each for each in cls.takes if each != COMMON[each.name]]
        return [*redefined, *options_of(cls), *(o for o in cls.takes if o not in redefined)]

    @classmethod
    def needs_option(cls) -> bool:
        """True if it cannot run on an image alone, as `match` cannot."""
        try:
            cls.parse()
        except MissingOptionError:
            return True
        return False

    @classmethod
    def parse(cls, **given: Any) -> Self:
        """The method with these options, given as command-line text or as Python values."""
        known = {each.name for each in cls.options()}
        if unknown := [name for name in given if name not in known]:
            raise TypeError(f"{cls.name()}() got an unexpected keyword argument {unknown[0]!r}")
        own = parse_options(options_of(cls), given)
        return cls(CommonOptions.parse(cls.takes, given), **own)


class GlobalMethod(Method):
    """A method that makes one curve for each channel. A subclass supplies `curve`."""

    family = GLOBAL
    can_pool = True

    def curve(self, channel: ChannelHistogram) -> Curve:
        """The curve for a channel that has at least two levels."""
        raise NotImplementedError

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        view, channels = count_channels(stack, self.common.space, self.common.range)
        return CurveTransform.of(view, channels, self.curves(channels), self.common)

    def curves(self, channels: Sequence[ChannelHistogram]) -> list[Curve | None]:
        """A curve for each channel, or None for one that stays as it is."""
        return compactly(self.curve(each) if each.has_tones else None for each in channels)
