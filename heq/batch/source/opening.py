"""Opening an input with its bands, nodata, mask and target, as the stacks that a method takes."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from heq.batch.inputs import sidecars
from heq.batch.jobs import CSV_SUFFIX, Input
from heq.batch.run import machine
from heq.batch.source.masks import Masks, load_mask, masks_for, own_mask
from heq.batch.source.reader import Reader, with_user_nodata
from heq.batch.source.targets import NamedFiles, ReferenceImages, load_curves, load_target
from heq.core.caching import cached_property
from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, Calibrations, map_frame, with_nodata, wrapped
from heq.core.image.median import median_frame
from heq.core.image.stack import Stack
from heq.core.methods.base import AnyTarget, Method
from heq.core.stacking import stacks_of
from heq.core.tone import exact
from heq.core.tone.counting import count_channels
from heq.core.tone.transform import CurveTransform, Fitted, Transform
from heq.errors import ImageError, blaming
from heq.formats.bands import pick
from heq.formats.catalogue import TIFF
from heq.formats.colour.convert import into_profile, stated_profile
from heq.formats.metadata import xmp
from heq.formats.picture import AnyPicture, inverse_orientation, upright_frame


@dataclass(eq=False)
class Source:
    """One input that is open, with all that `enhance` needs for it."""

    as_read: AnyPicture
    picture: AnyPicture
    """The same with only the bands that were asked for, and with the user's nodata."""
    method: Method
    options: CommonOptions
    """The method's common options, with any that a saved curve brings."""
    target: AnyTarget = None
    masks: Sequence[AnyFrame] = ()
    convert_to: Sequence[Calibrations] = ()
    in_place: bool = False

    @cached_property
    def stacks(self) -> list[Stack]:
        frames, masks = self.picture.frames, self.masks
        if (turn := self._turn) != 1:
            frames = [upright_frame(each, turn) for each in frames]
            masks = [upright_frame(each, turn) for each in masks]
        return stacks_of(
            frames,
            self.options,
            masks,
            convert_to=self.convert_to,
            # A TIFF's tags go on stating its calibration. A DICOM's result states none.
            converts_back=self.picture.format is TIFF and self.method.keeps_units,
            in_place=self.in_place,
        )

    @property
    def orientation(self) -> int:
        """The EXIF orientation of the stacks' frames."""
        return self.picture.metadata.orientation if self._turn == 1 else 1

    def refuse_blank_result(self) -> None:
        """Under --joint the set was judged as a whole, since one of its tiles may well be blank."""
        if isinstance(self.target, Fitted):
            return
        stacks: Iterable[Stack] = self.stacks
        if self.options.is_frame_by_frame(self.picture.frames):
            stacks = (whole.only([number]) for whole in self.stacks for number in whole.numbers)
        self.method.check(stacks, self.target)

    def warnings(self) -> list[str]:
        """A warning for each option that has no effect on this picture."""
        return [text for stack in self.stacks for text in self.method.warnings(stack, self.target)]

    def with_frames(self, results: list[AnyFrame]) -> AnyPicture:
        """The picture with its enhanced frames, and with whether those still have its units."""
        picture, coded = self.picture, self.picture.coded_frames
        if (turn := self._turn) != 1:
            results = [upright_frame(frame, inverse_orientation(turn)) for frame in results]
        if coded and (window := self.options.median or self.method.median_window):
            # The highlights of an HDR file come back from its own frames, and must not bring noise.
            smooth = partial(median_frame, window=window)
            coded = [map_frame(each, smooth, halo=window // 2) for each in coded]
        keeps_units = picture.keeps_units and self.method.keeps_units
        # Colours that were merged to grey are described by no band's calibration.
        keeps_units = keeps_units and [f.kind for f in results] == [f.kind for f in picture.frames]
        return replace(
            picture, frames=results, coded_frames=coded, keeps_units=keeps_units, original=None
        )

    @property
    def _turn(self) -> int:
        """A panorama that is stored on its side is enhanced upright, with its seam at the sides."""
        orientation = self.picture.metadata.orientation
        return orientation if orientation >= 5 and self.picture.frames[0].template.wraps else 1


@dataclass(frozen=True, eq=False)
class Opener:
    """Opens the inputs of a run. It holds what is loaded once for all of them."""

    method: Method
    reader: Reader
    masks: Masks = ()
    target: AnyTarget = None
    convert_to: Calibrations = ()
    """The calibration that the files of a set share, if their own differ."""
    refusal: str | None = None
    """If set, why every input fails that is no label image or depth map."""

    @classmethod
    def load(cls, method: Method, named: NamedFiles, reader: Reader) -> Self:
        """Read the mask, the reference or the curve that the options name."""
        target = load_target(method, named, reader)
        return cls(method, reader, load_mask(named.mask, reader), target)

    @property
    def options(self) -> CommonOptions:
        """The method's common options, with any that the run's curve brings."""
        return self.method.options_with(self.target) if self.target else self.method.common

    @contextmanager
    def open(
        self,
        file: Input,
        target: AnyTarget = None,
        *,
        whole: bool = False,
        keep_original: bool = False,
        in_place: bool = False,
        profile: bytes | None = None,
    ) -> Iterator[Source]:
        """Open an input until the block ends. A `target` of its own replaces the run's.

        `Reader.open` explains `whole` and `keep_original`, and `stacks_of` explains `in_place`.
        With a `profile`, the pixels are converted to that colour space.
        """
        whole = whole or self.method.common.exact
        with (
            self.reader.open(file, whole=whole, keep_original=keep_original) as picture,
            masks_for(picture, file, self.masks, self.reader) as masks,
        ):
            source = self.source_of(picture, file, masks, target)
            source.in_place = in_place
            if profile is not None:
                source.picture = into_profile(source.picture, profile)
            yield source

    def files_of(self, file: Input) -> list[str]:
        """The files that `open` reads for this input alone: itself, its mask, curve and nodata."""
        beside = own_mask(self.masks, file), self._own_curve(file), *sidecars.with_nodata(file)
        return [file.path, *filter(None, beside)]

    def source_of(
        self, as_read: AnyPicture, file: Input, masks: Sequence[AnyFrame], target: AnyTarget = None
    ) -> Source:
        """The source for a picture that is open already."""
        if as_read.kept_because:
            return Source(as_read, as_read, _LEAVE_ALONE, _LEAVE_ALONE.common)
        if self.refusal:
            raise ImageError(self.refusal)
        method, target = self.method, target or self._target_for(as_read, file)
        options = method.options_with(target)
        picture = pick(as_read, options.bands) if options.bands else as_read
        if method.common.nodata:
            picture = with_user_nodata(picture, options)
        elif options.nodata:
            picture = _with_saved_nodata(picture, options.nodata)
        if options.wrap or _is_panorama(picture):
            picture = replace(picture, frames=wrapped(picture.frames))
            if picture.metadata.orientation >= 5:
                self.reader.check_whole(picture)
        if options.exact:
            _check_memory_for_exact(picture)
        convert_to = [self.convert_to] if self.convert_to else []
        convert_to += method.calibrations_for(picture.frames, target)
        return Source(as_read, picture, method, options, target, masks, convert_to)

    def _own_curve(self, file: Input) -> str | None:
        return file.path + CSV_SUFFIX if self.method.reads_own_csv else None

    def _target_for(self, picture: AnyPicture, file: Input) -> AnyTarget:
        if path := self._own_curve(file):
            with blaming(f"its curve, {os.path.basename(path)}", ImageError):
                return load_curves(path, self.method)
        if isinstance(self.target, ReferenceImages) and (profile := stated_profile(picture)):
            return self.target.in_profile(profile, self.method.common, self.reader)
        return self.target


class _LeaveAlone(Method):
    """What takes the place of the user's method for a label image or a depth map."""

    diagnoses = True

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        view, channels = count_channels(stack, self.common.space, None)
        return CurveTransform(view=view, curves=[None] * len(channels))

    @property
    def keeps_units(self) -> bool:
        return True


_LEAVE_ALONE = _LeaveAlone(CommonOptions(range=None))


def _with_saved_nodata(picture: AnyPicture, levels: tuple[float, ...]) -> AnyPicture:
    """A CSV's values are levels already. They must not replace another file's own tag unasked."""
    frames = with_nodata(picture.frames, levels)
    saved = frames[0].template.nodata_samples()
    for own in picture.frames[0].template.nodata_samples():
        if own not in saved and not math.isnan(own.item()):
            raise ImageError(
                f"its nodata is {own}, but the curve was made with another value; "
                "give --nodata once for each value to leave unchanged"
            )
    return replace(picture, frames=frames)


def _is_panorama(picture: AnyPicture) -> bool:
    if not picture.metadata.xmp:
        return False
    height, width = picture.frames[0].size[:: -1 if picture.metadata.orientation >= 5 else 1]
    return xmp.is_full_turn(picture.metadata.xmp, width / height)


def _check_memory_for_exact(picture: AnyPicture) -> None:
    needed = exact.BYTES_PER_SAMPLE * picture.pixel_count
    if needed > (usable := machine.usable_memory()):
        sizes = f"{needed / 2**30:.1f} GB of memory, but there is only {usable / 2**30:.1f} GB"
        raise ImageError(f"--exact sorts all its pixels at once, which needs {sizes}")
