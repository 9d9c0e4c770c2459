"""Counting over many files before any is enhanced."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from heq.batch.inputs.label_names import suggests_labels
from heq.batch.jobs import Failure, Input
from heq.batch.run.workers import Workers
from heq.batch.source.opening import Opener, Source
from heq.core.image.calibration import band_calibrations, common_calibrations
from heq.core.image.frame import Calibrations, Frame, Kind
from heq.core.image.stack import PooledStack, Stack, Survey, add_up
from heq.core.methods.base import AnyTarget
from heq.core.pipeline import fit
from heq.core.tone.transform import Fitted
from heq.errors import HeqError, ImageError, UsageError
from heq.formats.colour.convert import have_same_tones, stated_profile

Value = TypeVar("Value")


@dataclass
class Findings:
    """What a run learns about its sets only by reading them."""

    uncounted: dict[str, Failure] = field(default_factory=dict)
    """The paths that could not be counted, and why."""
    calibrations: dict[str, Calibrations] = field(default_factory=dict)
    """The common one of each set, by the path of its first member."""
    reach: dict[str, int] = field(default_factory=dict)
    """`TimeSeries.reach` for each input's path."""


class FirstPicture(NamedTuple):
    """The first picture of a set that can be read. Under --joint, all must be like it."""

    file: Input
    template: Frame
    physical: bool
    profile: bytes
    """Its colour space, or nothing for sRGB."""
    target: AnyTarget
    """Any reference, in that colour space."""

    @classmethod
    def among(cls, inputs: Sequence[Input], opener: Opener) -> FirstPicture | None:
        # Files are tried here one by one, so a folder of annotations must not come first.
        for file in sorted(inputs, key=lambda each: suggests_labels(each.relative)):
            try:
                if found := _from_picture(partial(cls._of, file), opener, None, file):
                    return found
            except (HeqError, OSError):
                continue
        return None

    @classmethod
    def _of(cls, file: Input, source: Source) -> FirstPicture:
        stack, profile = source.stacks[0], stated_profile(source.picture)
        return cls(file, stack.template.first_pixel(), stack.physical, profile, source.target)


@dataclass(frozen=True, eq=False)
class FileSet:
    """Some inputs of a run, to be counted together.

    A file that cannot be read stays out of the counts, and its job fails.
    """

    inputs: Sequence[Input]
    first: FirstPicture
    opener: Opener
    workers: Workers
    on_counted: Callable[[], None]
    """Called for each file that a pass over the whole set has counted."""
    findings: Findings

    @classmethod
    def of(
        cls,
        inputs: Sequence[Input],
        opener: Opener,
        workers: Workers,
        on_counted: Callable[[], None],
        findings: Findings,
    ) -> FileSet | None:
        """The set, if it has a picture. Its opener converts calibrations that differ to one."""
        if (first := FirstPicture.among(inputs, opener)) is None:
            return None
        files = cls(inputs, first, opener, workers, on_counted, findings)
        if (wanted := findings.calibrations.get(inputs[0].path)) is None:
            wanted = findings.calibrations[inputs[0].path] = files._common_calibration()
        if not wanted:
            return files
        first = first._replace(template=replace(first.template, calibrations=wanted), physical=True)
        return replace(files, first=first, opener=replace(opener, convert_to=wanted))

    def _common_calibration(self) -> Calibrations:
        if not (template := self.first.template).calibrations:
            return ()
        found = add_up(self._survey_each(Stack.count, (band_calibrations,), must_agree=False))
        return common_calibrations(found, template.kind.dtype)

    def fitted_jointly(self) -> Fitted:
        """Fit the method to all files as one stack. Each counting pass over that reads them all."""
        first, method = self.first, self.opener.method
        each = partial(self._survey_each, must_agree=True)
        stack = PooledStack([first.template], [0], physical=first.physical, survey_each=each)
        try:
            method.check([stack], first.target)
            return Fitted(stack.kind, fit(method, stack, first.target))
        except ImageError as error:
            raise ImageError(
                f"{first.file.path} and the other inputs of --joint: {error}"
            ) from None

    def map(
        self, take: Callable[[Source], Value], files: Sequence[Input], profile: bytes | None = None
    ) -> Iterator[Value | Failure | None]:
        """Have the workers call `take` on each file. Labels and depth maps give None."""
        task = partial(_from_picture, take, replace(self.opener, target=None), profile)
        for file, outcome in self.workers.map(task, files, len(files), ordered=True):
            if isinstance(outcome, Failure) and file.path not in self.findings.uncounted:
                # Other shards count this file too, so a passing fault must not leave it out here.
                ((_, outcome),) = self.workers.map(task, [file], 1)
            if isinstance(outcome, Failure):
                self.findings.uncounted[file.path] = outcome
            yield outcome

    def _survey_each(
        self, survey: Survey[Any], arguments: tuple[Hashable, ...], *, must_agree: bool
    ) -> Iterator[list[Any]]:
        """The counts of each file of the first's kind. With `must_agree`, any other is an error."""
        first, any_counted, failure = self.first, False, ""
        count = partial(_count, first.template.kind, first.profile, survey, arguments)
        for file, outcome in zip(self.inputs, self.map(count, self.inputs), strict=True):
            self.on_counted()
            if isinstance(outcome, Failure):
                failure = failure or f"{file.path}: {outcome.cause}"
            elif outcome is not None:
                if must_agree:
                    self._check_agrees(file, outcome)
                any_counted = any_counted or bool(outcome.counts)
                yield from outcome.counts
        if not any_counted:
            raise ImageError(f"every file of the set failed; {failure}")

    def _check_agrees(self, file: Input, counted: _FileCounts) -> None:
        first = self.first.file.path
        if counted.other_kinds:
            kinds = f"{self.first.template.kind} and {file.path} is {counted.other_kinds[0]}"
            raise UsageError(f"--joint needs one depth and set of bands, but {first} is {kinds}")
        if not counted.has_same_tones:
            raise UsageError(
                f"--joint cannot give {first} and {file.path} one curve, since their colour "
                "profiles differ in gamma; convert them to one profile, or separate them with "
                "--group-by"
            )


class _FileCounts(NamedTuple):
    counts: list[list[Any]]
    """Those of the file's stack of the wanted kind, if it has one."""
    other_kinds: list[Kind]
    has_same_tones: bool


def _count(
    kind: Kind,
    profile: bytes,
    survey: Survey[Any],
    arguments: tuple[Hashable, ...],
    source: Source,
) -> _FileCounts:
    return _FileCounts(
        [survey(stack, *arguments) for stack in source.stacks if stack.kind == kind],
        [stack.kind for stack in source.stacks if stack.kind != kind],
        have_same_tones(source.picture, profile),
    )


def _from_picture(
    take: Callable[[Source], Value], opener: Opener, profile: bytes | None, file: Input
) -> Value | None:
    with opener.open(file, profile=profile) as source:
        return None if source.picture.kept_because else take(source)
