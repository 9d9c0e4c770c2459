"""What methods have in common: their shared options, and the questions that each answers.

A method is a class. Its docstring is its help, its fields are its options, and an instance is the
method with its settings.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, dataclass_transform

from heq.core import image, tone
from heq.core import options as rules
from heq.core.options import WINDOW, Parsed, Range, option, options_of
from heq.errors import UsageError

if TYPE_CHECKING:
    from os import PathLike

    from heq.core.image.frame import AnyFrame, Array, Calibration
    from heq.core.image.stack import Stack, Surveyable
    from heq.core.tone.curve import Curve
    from heq.core.tone.local import Filters, Working
    from heq.core.tone.mapping import Mapping
    from heq.core.tone.survey import Survey
    from heq.core.tone.target import Target
    from heq.core.tone.tones import ChannelHistogram

    Source = Array | str | PathLike[str]
    RangeLike = str | tuple[float | str, float | str]

AnyMethod = TypeVar("AnyMethod", bound="Method")

FIRST_STEPS = "To start with"
RANGE_HELP = (
    "The levels that become black and white: auto, full, the file's stored window, or LO:HI in "
    "levels or percentiles (1%:99%)."
)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Declared:
    """Makes each subclass a dataclass of parsed options, which is never changed once made."""

    def __init_subclass__(cls) -> None:
        # Compiling an `__init__` for each method would take a fifth of the time of `heq --help`.
        dataclass(kw_only=True, init=False, eq=False, repr=False, match_args=False)(cls)

    def __init__(self, **given: Any) -> None:
        for each in options_of(type(self)):
            value = given.pop(each.name, each.default)
            try:
                is_unset = value is None and each.default is None
                setattr(self, each.name, None if is_unset else each.rule.parse(value))
            except ValueError as allowed:
                raise UsageError(f"{each.name} must be {allowed}, not {value!r}") from None
        for unknown in given:
            name = type(self).__name__.lower()
            raise TypeError(f"{name}() got an unexpected keyword argument {unknown!r}")
        self.__post_init__()

    def __post_init__(self) -> None:
        """Refuse options that have no meaning together."""


class Method(Declared):
    """The settings that all methods share."""

    example: ClassVar[str] = ""
    """Options for the example in its help."""
    python_example: ClassVar[str] = ""
    """Keywords for the example in its docstring, where those options name a file."""
    paper: ClassVar[str] = ""
    family: ClassVar[str] = "Other methods"
    """Its heading in `heq --help`."""

    space: Parsed[str | None, str] = option(
        "ycrcb", rules.SPACE, "Work on Y, V, L, or each of R, G and B; gray converts to grey."
    )
    strength: float = option(1.0, rules.number(0, 1), "Blend of the input (0) and the result (1).")
    mask: Parsed[Source | None, Sequence[AnyFrame] | None] = option(
        None,
        rules.source("IMAGE|FOLDER"),
        "Count only its non-zero pixels. A folder holds a mask for each image.",
    )
    keep_outside: bool = option(False, rules.SWITCH, "Leave the pixels outside the mask alone.")
    nodata: Parsed[float | Sequence[float] | None, tuple[float, ...] | None] = option(
        None,
        rules.NODATA,
        "Pixels of this value hold no data. Replaces the file's tag. Repeatable.",
    )
    bands: Parsed[int | str | Sequence[int] | None, tuple[int, ...] | None] = option(
        None, rules.BANDS, "Take only these bands, counted from 1. Three are RGB, and one is grey."
    )
    calibrated: bool = option(False, rules.SWITCH, "Give levels in the file's physical units.")
    per_frame: bool = option(False, rules.SWITCH, "Take each frame of a stack on its own.")

    def __post_init__(self) -> None:
        if self.keep_outside and self.mask is None:
            raise UsageError("keeping what lies outside needs a mask")

    @classmethod
    def name(cls) -> str:
        return cls.__name__.lower()

    def survey(self, stack: Surveyable) -> Survey:
        """The channels that it works on. By default they keep the input's scale."""
        return tone.survey.survey_of(stack, self.space, None)

    def fit(self, survey: Survey) -> Mapping:
        raise NotImplementedError

    # The rest have answers that suit most methods.

    def is_done_with(self, survey: Survey) -> bool:
        """Whether it would leave these channels as they are."""
        return False

    def settled(self) -> Self:
        """The method with the options that follow from its others, once its files are loaded."""
        return self

    def missing(self) -> str | None:
        """What it still needs to be given before it can run, if anything."""
        return None

    def idle(self, stack: Stack) -> Iterator[str]:
        """A warning for each option that does nothing to this scene."""
        if self.per_frame and len(stack.frames) == 1:
            yield "--per-frame changes nothing, since it has one frame"
        if self.mask is not None and not self.keep_outside and not self.follows_counts:
            yield "--mask changes only the counts in the CSV; add --keep-outside to spare pixels"

    def why_not_joint(self) -> str | None:
        """Why a set of files cannot share its mapping, or None if one can."""
        return f"--joint pools histograms into one curve, and {self.name()} makes none"

    def among(self, neighbours: Sequence[Target]) -> Self:
        """The method for a frame with these neighbours, if it has a `neighbourhood`."""
        return self

    def scale_for(self, stack: Stack) -> tuple[Calibration, ...]:
        """The calibrations that the scene must be brought onto, if any."""
        return ()

    @property
    def neighbourhood(self) -> int:
        """How many frames or files around each, itself included, have a say in its mapping."""
        return 0

    @property
    def follows_counts(self) -> bool:
        """Whether its result depends on which pixels are counted."""
        return True

    @property
    def takes_own_curve(self) -> bool:
        """Whether it needs the CSV that lies beside each input."""
        return False

    @property
    def prefilter(self) -> int | None:
        """The window of a median filter that comes first."""
        return None

    @property
    def input_range(self) -> Range | None:
        """The range under which the image is the input of modifiers. None keeps its scale."""
        return None

    @property
    def compares_frames(self) -> bool:
        """Whether the levels of one frame bear on the result of another."""
        return self.calibrated and not self.per_frame

    @property
    def follows_any_scale(self) -> bool:
        """Whether it does to raw levels what it does to spread ones, and leaves them raw."""
        return False

    @property
    def needs_window(self) -> bool:
        return False

    @property
    def wants_volume(self) -> bool:
        """Whether its options make sense only for several frames."""
        return bool(self.per_frame or self.neighbourhood)

    @property
    def whole_bytes(self) -> int:
        """If it cannot work in pieces, the memory that it takes for each sample."""
        return 0


class ToneMethod(Method):
    """A method that gives channels new tones."""

    median: int | None = option(
        None, rules.integer(1, 255, odd=True), "Median-filter first, so noise is not amplified."
    )
    keep_mean: bool = option(False, rules.SWITCH, "Restore the mean with a smooth power curve.")
    keep_saturation: bool = option(
        False, rules.SWITCH, "Scale chroma with luma, so brightened colours do not turn grey."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.keep_saturation and self.space in ("rgb", "gray"):
            raise UsageError(f"keeping saturation needs the ycrcb or lab space, not {self.space}")

    def idle(self, stack: Stack) -> Iterator[str]:
        yield from super().idle(stack)
        if self.keep_saturation and self.space == "hsv":
            yield "--keep-saturation changes nothing, since hsv always keeps it"
        elif self.keep_saturation and not any(
            image.channels.is_mixed(frame.kind, self.space) for frame in stack.frames
        ):
            yield "--keep-saturation changes nothing, since it is not in colour"

    @property
    def prefilter(self) -> int | None:
        return self.median

    def inputs(self, survey: Survey) -> list[tuple[Curve, ChannelHistogram]]:
        """For each channel, the curve that gives the input of modifiers, and what it applies to."""
        if self.input_range is None:
            identity = tone.curve.identity
            return [(identity(t.histogram.levels, t.histogram.dtype), t) for t in survey.tones]
        return [(tones.linear(), tones) for tones in survey.tones]

    def mapping(self, survey: Survey, curves: Sequence[Curve | None]) -> Mapping:
        """The mapping of these curves, under --keep-mean and --strength."""
        if self.keep_mean or self.strength < 1:
            curves = [
                curve and self._modified(curve, tones, *source)
                for curve, tones, source in zip(
                    curves, survey.tones, self.inputs(survey), strict=True
                )
            ]
        return tone.mapping.Mapping(survey.view, curves, survey.spans, self.keep_saturation)

    def filtering(self, survey: Survey, filters: Filters, halo: int = 0) -> Mapping:
        """The mapping of filters that give each pixel its own value, under the same modifiers."""
        settings: dict[str, Any] = {"keep_saturation": self.keep_saturation}
        if self.keep_mean or self.strength < 1:
            inputs = [base for base, _ in self.inputs(survey)]
            settings |= {"inputs": inputs, "keep_mean": self.keep_mean, "strength": self.strength}
        return tone.local.filtering(survey, filters, halo, **settings)

    def _modified(
        self, curve: Curve, tones: ChannelHistogram, base: Curve, source: ChannelHistogram
    ) -> Curve:
        if self.keep_mean and tones.histogram.total:
            mean = tone.curve.mean_under(base, source.histogram)
            curve = curve.then(tone.curve.restoring_mean(curve.outcome(tones.histogram), mean))
        return curve.blended(base, self.strength) if self.strength < 1 else curve


class RangedMethod(ToneMethod):
    """A method that spreads a range of the input over the whole scale."""

    range: Parsed[RangeLike, Range] = option("auto", rules.RANGE, RANGE_HELP)

    def survey(self, stack: Surveyable) -> Survey:
        return tone.survey.survey_of(stack, self.space, self.range)

    def idle(self, stack: Stack) -> Iterator[str]:
        yield from super().idle(stack)
        is_mixed = image.channels.is_mixed(stack.kind, self.space)
        if self.needs_window and is_mixed and len(set(stack.template.windows)) > 1:
            yield "its colours share the widest of their windows; --space rgb keeps each one's own"

    def is_done_with(self, survey: Survey) -> bool:
        return all(tones.histogram.is_flat for tones in survey.tones)

    @property
    def input_range(self) -> Range | None:
        return self.range

    @property
    def compares_frames(self) -> bool:
        return bool(self.neighbourhood) or not self.per_frame

    @property
    def needs_window(self) -> bool:
        return self.range == WINDOW


class GlobalMethod(RangedMethod):
    """A method with one curve for each channel."""

    family = "Methods with one curve"

    def curve(self, tones: ChannelHistogram) -> Curve:
        """The curve for a channel that has at least two levels."""
        raise NotImplementedError

    def curves(self, survey: Survey) -> list[Curve | None]:
        return [None if each.histogram.is_flat else self.curve(each) for each in survey.tones]

    def fit(self, survey: Survey) -> Mapping:
        return self.mapping(survey, self.curves(survey))

    def why_not_joint(self) -> str | None:
        return (
            "--per-frame gives each frame a curve, and --joint one to all"
            if self.per_frame
            else None
        )


class ExactMethod(GlobalMethod):
    """A global method that aims at a histogram, and can be asked to meet it exactly."""

    exact: bool = option(
        False,
        rules.SWITCH,
        "Meet the histogram exactly, ranking equal pixels by their surroundings.",
    )

    def deal(self, tones: ChannelHistogram, count: int, fills: Sequence[Any]) -> Array:
        """This many ascending samples with the histogram that it aims at. `fills` are nodata."""
        raise NotImplementedError

    def fit(self, survey: Survey) -> Mapping:
        if not self.exact:
            return super().fit(survey)
        return self.filtering(survey, tone.exact.filters(survey, self.curves(survey), self.deal))

    def why_not_joint(self) -> str | None:
        if self.exact:
            return "--exact orders the pixels of one image, so it has no curve for --joint to share"
        return super().why_not_joint()

    @property
    def whole_bytes(self) -> int:
        # Five sums in float64, twice while they are joined, and the order.
        return 96 if self.exact else 0


class LocalMethod(RangedMethod):
    """A method in which a pixel's result depends on where it lies."""

    family = "Methods that look around each pixel"

    def filters(self, stack: Stack, working: Working) -> Filters:
        """The filter of each frame, on channels of uint8 or uint16 that span their scale."""
        raise NotImplementedError

    @property
    def halo(self) -> int:
        return 0

    def fit(self, survey: Survey) -> Mapping:
        working = tone.local.Working(survey.view, survey.spans)
        return self.filtering(survey, self.filters(tone.local.scene_of(survey), working), self.halo)
