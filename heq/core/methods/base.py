"""What a method is: a class whose fields are its options and whose docstring is its help."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar, Self

from heq.core.common_options import COMMON, MODIFIERS, SELECTION, CommonOptions, common
from heq.core.image.stack import Stack
from heq.core.options import Option, options_of, parse_options
from heq.core.tone.counting import ChannelHistogram, count_channels
from heq.core.tone.curve import Curve
from heq.core.tone.transform import CurveTransform, Transform

# The headings under which `heq --help` lists the methods.
FIRST_STEPS = "To start with"
GLOBAL = "Methods with one curve"
LOCAL = "Methods that look around each pixel"

USUAL_OPTIONS = (*common("space", "strength"), *SELECTION, *MODIFIERS, *common("range"))


@dataclass(frozen=True, eq=False)
class Method:
    """A method with its settings. A subclass adds its own options as fields, and `fit`."""

    takes: ClassVar[Sequence[Option]] = USUAL_OPTIONS
    """The common options that it takes. It may give one another default or help."""
    family: ClassVar[str] = "Other methods"
    """Its heading in `heq --help`."""
    example: ClassVar[str] = ""
    """The options for the example in its help."""
    can_pool: ClassVar[bool] = False
    """True if it can be fitted to the pooled counts of many images, as --joint does."""

    common: CommonOptions = field(default_factory=CommonOptions)

    def fit(self, stack: Stack) -> Transform:
        """Count what is needed of the stack, and return the transform that enhances it."""
        raise NotImplementedError

    def warnings(self, stack: Stack) -> Iterator[str]:
        """Warn of each option that has no effect on this stack."""
        return self.common.warnings(stack, uses_neighbours=not isinstance(self, GlobalMethod))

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
    def parse(cls, **given: Any) -> Self:
        """The method with these options, given as command-line text or as Python values."""
        known = {each.name for each in cls.options()}
        if unknown := [name for name in given if name not in known]:
            raise TypeError(f"{cls.name()}() got an unexpected keyword argument {unknown[0]!r}")
        own = parse_options(options_of(cls), given)
        return cls(CommonOptions.parse(cls.takes, given), **own)

    def with_common(self, **changes: Any) -> Self:
        """A copy with other values for some of the common options."""
        return replace(self, common=replace(self.common, **changes))


class GlobalMethod(Method):
    """A method that makes one curve for each channel. A subclass supplies `curve`."""

    family = GLOBAL
    can_pool = True

    def curve(self, channel: ChannelHistogram) -> Curve:
        """The curve for a channel that has at least two levels."""
        raise NotImplementedError

    def fit(self, stack: Stack) -> Transform:
        view, channels = count_channels(stack, self.common.space, self.common.range)
        return CurveTransform.of(view, channels, self.curves(channels), self.common)

    def curves(self, channels: Sequence[ChannelHistogram]) -> list[Curve | None]:
        """A curve for each channel, or None for one that stays as it is."""
        return [self.curve(each) if each.has_tones else None for each in channels]
