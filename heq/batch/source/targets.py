"""Loading what a method works towards: the reference of `match`, and the curve of `apply`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, Self, TypeVar

from heq.batch.inputs.discover import Selection, discover, every_image_in
from heq.batch.inputs.sidecars import input_at, with_nodata
from heq.batch.source.reader import Reader, with_user_nodata
from heq.batch.storage import is_file, is_folder, open_file, read_bytes
from heq.batch.storage.base import unreadable
from heq.core.common_options import CommonOptions
from heq.core.image.calibration import band_calibrations, common_calibrations
from heq.core.image.channels import ChannelView
from heq.core.image.frame import Calibration, Calibrations, ColourModel
from heq.core.image.stack import Stack, add_up
from heq.core.methods.base import AnyTarget, Method
from heq.core.options import AUTO
from heq.core.stacking import stacks_of
from heq.core.tone.saved import SavedCurves
from heq.core.tone.target import Target, as_target, reference_histograms
from heq.errors import ImageError, UsageError, blaming
from heq.formats.bands import pick
from heq.formats.catalogue import HEAD_BYTES, by_extension, sniff
from heq.formats.colour.convert import into_profile
from heq.report.saved_csv import read_curves, read_target
from heq.report.text import without_login

Value = TypeVar("Value")

# A worker keeps the reference in this many other colour spaces.
_MOST_PROFILES = 8
_in_other_profiles: dict[tuple[bytes, bytes], Target] = {}


class NamedFiles(NamedTuple):
    """The paths that a method's options name."""

    mask: str | None = None
    reference: str | None = None
    curve: str | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> Self:
        """The paths among a method's keywords. In Python, any of those may be an array instead."""
        values = map(keywords.get, cls._fields)
        return cls(*(os.fspath(v) if isinstance(v, str | os.PathLike) else None for v in values))

    def short_names(self) -> dict[str, str]:
        """What outputs may show of each path that is given, by its option."""
        given = ((option, without_login(path)) for option, path in self._asdict().items() if path)
        return {option: os.path.basename(path.rstrip("/")) or path for option, path in given}

    def all_files(self) -> Iterator[str]:
        """Every file that loading them reads, none of which may be overwritten."""
        for path in filter(None, self):
            files = discover(Selection((path,))).inputs if is_folder(path) else [input_at(path)]
            yield from (name for each in files for name in (each.path, *with_nodata(each)))


@dataclass(frozen=True, eq=False)
class ReferenceImages(Target):
    """A reference that was counted in sRGB, and can be read again for another colour space."""

    path: str = ""
    run: bytes = b""
    """A random id, which keeps a worker from reusing an earlier run's counts."""

    def in_profile(self, profile: bytes, options: CommonOptions, reader: Reader) -> Target:
        if (target := _in_other_profiles.get((self.run, profile))) is None:
            with blaming("cannot convert the reference to its colour space", ImageError):
                target = _count_reference(self.path, options, reader, profile)
            if len(_in_other_profiles) >= _MOST_PROFILES:
                _in_other_profiles.clear()
            _in_other_profiles[self.run, profile] = target
        return target


def load_target(method: Method, named: NamedFiles, reader: Reader) -> AnyTarget:
    """The curve or the reference that is named, if one is."""
    if (path := named.curve) is not None:
        with blaming(f"curve {path}", UsageError):
            return load_curves(path, method)
    if (path := named.reference) is None:
        return None
    with blaming(f"reference {path}", UsageError):
        if _is_table(path):
            return _read_table(path, read_target)
    return _count_reference(path, method.common, reader, b"")


def load_curves(path: str, method: Method) -> SavedCurves:
    """The curves of a CSV. It is an error if the method's options do not go with them."""
    curves = _read_table(path, read_curves)
    method.options_with(curves)
    return curves


def _read_table(path: str, parse: Callable[[BinaryIO], Value]) -> Value:
    with open_file(path) as file:
        try:
            return parse(file)
        except OSError as error:
            raise unreadable(error) from None


def _is_table(path: str) -> bool:
    if by_extension(os.path.splitext(path)[1]) or is_folder(path):
        return False
    # A pipe can be read only once, so it cannot be sniffed, and is taken for a CSV.
    return not is_file(path) or sniff(read_bytes(path, HEAD_BYTES)) is None


def _count_reference(path: str, options: CommonOptions, reader: Reader, profile: bytes) -> Target:
    """The histograms of a reference image, or the pooled ones of a folder.

    Images are first brought into the colour space of `profile`, or of sRGB if that is empty.
    """
    files = every_image_in(path) if is_folder(path) else [input_at(path)]

    def each_stack(take: Callable[[Stack], Value], wanted: Calibrations = ()) -> Iterator[Value]:
        for file in files:
            with blaming(f"reference {file.path}", UsageError), reader.open_path(file) as picture:
                if picture.kept_because:
                    continue
                # A multi-band reference has the inputs' bands. A colour one is a finished picture.
                if options.bands and picture.frames[0].kind.model is ColourModel.BANDS:
                    picture = pick(picture, options.bands)
                picture = with_user_nodata(picture, options)
                frames = (picture if reader.as_stored else into_profile(picture, profile)).frames
                yield from map(take, stacks_of(frames, CommonOptions(), convert_to=[wanted]))

    # Like the files of a set, those of a reference are pooled over physical values.
    shared: Calibrations = ()
    needs_units = len(files) > 1 or options.calibrated
    first = next(each_stack(lambda stack: stack.template), None) if needs_units else None
    if first and first.calibrations:
        counts = each_stack(lambda s: s.count(band_calibrations) if s.kind == first.kind else [])
        shared = common_calibrations(add_up(filter(None, counts)), first.kind.dtype)
    range_ = options.range or AUTO
    found = each_stack(lambda stack: reference_histograms(stack, options.space, range_), shared)
    target = as_target(each for named in found for each in named if each[1].total)
    if not target.channels:
        or_labels = ", or belong to label images" if files[0].may_be else ""
        raise UsageError(f"reference {path}: all pixels are nodata or transparent{or_labels}")
    units: dict[str, Calibration] = {}
    if first and options.calibrated and all(each.stated for each in first.calibrations):
        units = dict(
            zip(ChannelView().names(first.kind), shared or first.calibrations, strict=False)
        )
    return ReferenceImages(target.channels, units, path, os.urandom(8))
