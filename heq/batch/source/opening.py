"""Loading the files that options name, and giving each picture its bands, mask and curve."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import BinaryIO, TypeVar

from heq.batch.inputs.discover import Selection, discover, every_image_in
from heq.batch.jobs import CSV_SUFFIX, Input
from heq.batch.output.copying import LeaveAlone
from heq.batch.run import machine
from heq.batch.source.masks import load_mask, masks_for
from heq.batch.source.reader import Reader
from heq.batch.storage import is_file, is_folder, open_file, read_bytes
from heq.batch.storage.base import unreadable
from heq.core.common_options import CommonOptions
from heq.core.image.calibration import band_calibrations, common_calibrations
from heq.core.image.channels import ChannelView
from heq.core.image.frame import (
    Calibration,
    Calibrations,
    ColourModel,
    Seam,
    with_nodata,
    with_seam,
)
from heq.core.image.stack import Stack, add_up, stacks_by_kind
from heq.core.methods import Apply, Match, Method
from heq.core.options import AUTO, NODATA, options_of
from heq.core.pipeline import stacks_of
from heq.core.tone import exact
from heq.core.tone.saved import SavedCurves
from heq.core.tone.target import Target, as_target, reference_histograms
from heq.errors import ImageError, UsageError, blaming
from heq.formats.bands import pick
from heq.formats.catalogue import DICOM, HEAD_BYTES, by_extension, sniff
from heq.formats.colour.convert import into_profile, stated_profile
from heq.formats.metadata import xmp
from heq.formats.picture import AnyPicture
from heq.report.saved_csv import read_curves, read_target

Value = TypeVar("Value")

# A worker keeps the reference in this many other colour spaces.
_MOST_PROFILES = 8
_in_other_profiles: dict[tuple[bytes, bytes], Target] = {}


@dataclass(frozen=True, eq=False)
class _ImageTarget(Target):
    """A reference that was counted in sRGB, and can be read again for another colour space."""

    path: str = ""
    run: bytes = b""
    """A random id, which keeps a worker from reusing an earlier run's counts."""

    def in_profile(self, profile: bytes, options: CommonOptions, reader: Reader) -> Target:
        if (target := _in_other_profiles.get((self.run, profile))) is None:
            with blaming("it needs the reference in its colour space", ImageError):
                target = _reference(self.path, options, reader, profile)
            if len(_in_other_profiles) >= _MOST_PROFILES:
                _in_other_profiles.clear()
            _in_other_profiles[self.run, profile] = target
        return target


def path_in(value: object) -> str | None:
    """The path that an option holds, or None if it is unset, an array or already loaded."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else None


def files_named_by(*settings: Method | CommonOptions) -> list[str]:
    """Every file that loading these methods or options reads, none of which may be overwritten."""
    files = []
    for each in settings:
        values = (getattr(each, o.name) for o in options_of(each) if o.rule.names_file)
        files += [file for path in filter(None, map(path_in, values)) for file in _files_at(path)]
        files += files_named_by(each.common) if isinstance(each, Method) else []
    return files


def load_method(method: Method, reader: Reader) -> Method:
    """The method with its reference, curve and mask read from the paths that it was given."""
    if isinstance(method, Match) and (path := path_in(method.reference)) is not None:
        method = replace(method, reference=_reference(path, method.common, reader, b""))
    if isinstance(method, Apply) and (path := path_in(method.curve)) is not None:
        with blaming(f"curve {path}", UsageError):
            curves = _curves(path)
        method = method.with_curves(curves)
    return replace(method, common=load_options(method.common, reader))


def load_options(options: CommonOptions, reader: Reader) -> CommonOptions:
    """The options with their mask read from its path."""
    if (path := path_in(options.mask)) is None:
        return options
    with blaming(f"mask {path}", UsageError):
        return replace(options, mask=load_mask(path, reader))


def uses_own_csv(method: Method) -> bool:
    """True for `apply --invert` without a curve, which reads the CSV beside each input."""
    return isinstance(method, Apply) and method.curve is None


@contextmanager
def method_for(
    picture: AnyPicture, source: Input, method: Method, reader: Reader
) -> Iterator[tuple[AnyPicture, Method]]:
    """Adapt a method to one picture, as `options_for` does, and give `apply` its curve."""
    if picture.kept_because:
        yield picture, LeaveAlone(CommonOptions(range=None), picture.kept_because)
        return
    if isinstance(method, Apply) and method.curve is None:
        path = source.path + CSV_SUFFIX
        with blaming(f"its curve, {os.path.basename(path)}", ImageError):
            method = method.with_curves(_curves(path))
    with options_for(picture, source, method.common, reader) as (picture, options):
        method = method if options is method.common else replace(method, common=options)
        yield picture, adapted_to(picture, method, reader)


@contextmanager
def options_for(
    picture: AnyPicture, source: Input | None, options: CommonOptions, reader: Reader
) -> Iterator[tuple[AnyPicture, CommonOptions]]:
    """The picture with its bands and seam, and the options with this picture's nodata and mask."""
    if options.bands:
        picture = pick(picture, options.bands)
    is_turned = picture.metadata.orientation >= 5
    height, width = picture.frames[0].size[:: -1 if is_turned else 1]
    if options.wrap or xmp.is_full_turn(picture.metadata.xmp, width / height):
        seam = Seam.TOP_AND_BOTTOM if is_turned else Seam.SIDES
        picture = replace(picture, frames=with_seam(picture.frames, seam))
    if options.exact:
        _check_memory_for_exact(picture)
    if options.nodata:
        options = replace(options, nodata=NODATA.parse(nodata_in(picture, options)))
    if options.mask is None:
        yield picture, options
        return
    with masks_for(picture, source, options.mask, reader) as masks:
        yield picture, replace(options, mask=masks)


def adapted_to(picture: AnyPicture, method: Method, reader: Reader) -> Method:
    """The method with its reference in this picture's colour space.

    A curve in physical units gets the calibration that the picture must be converted to.
    """
    if isinstance(method, Match):
        return in_colour_space(method, stated_profile(picture), reader)
    if not isinstance(method, Apply):
        return method
    stacks = (each for each in stacks_by_kind(picture.frames) if each.template.calibrations)
    return method.with_common(convert_to=tuple(map(method.saved_calibrations, stacks)))


def in_colour_space(method: Method, profile: bytes, reader: Reader) -> Method:
    """The method with any reference images counted under this profile. Nothing stands for sRGB."""
    if not (profile and isinstance(method, Match) and isinstance(method.reference, _ImageTarget)):
        return method
    return replace(method, reference=method.reference.in_profile(profile, method.common, reader))


def nodata_in(picture: AnyPicture, options: CommonOptions) -> tuple[float, ...]:
    """The user's nodata values as levels of this picture, which reading may have moved."""
    values, template = options.nodata or (), picture.frames[0].template
    # Reading overwrites DICOM's padding, so that can never count as data.
    padding = map(float, template.nodata_samples()) if values and picture.format is DICOM else ()
    if options.calibrated and template.calibrations:
        levels = map(template.calibrations[0].levels, values)
        return (*padding, *(x if template.kind.dtype.kind == "f" else round(x, 6) for x in levels))
    return (*padding, *(values if picture.moved is None else map(picture.moved, values)))


def _check_memory_for_exact(picture: AnyPicture) -> None:
    needed = exact.BYTES_PER_SAMPLE * picture.pixel_count
    if needed > (usable := machine.usable_memory()):
        sizes = f"{needed / 2**30:.1f} GB of memory, and there is {usable / 2**30:.1f} GB"
        raise ImageError(f"--exact orders all its pixels at once, which takes {sizes}")


def _files_at(path: str) -> list[str]:
    return (
        [each.path for each in discover(Selection((path,))).inputs] if is_folder(path) else [path]
    )


def _curves(path: str) -> SavedCurves:
    return _read_table(path, read_curves)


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


def _reference(path: str, options: CommonOptions, reader: Reader, profile: bytes) -> Target:
    """The histograms of a reference CSV or image, or the pooled ones of a folder.

    Images are first brought into the colour space of `profile`, or of sRGB if that is empty.
    """
    with blaming(f"reference {path}", UsageError):
        if _is_table(path):
            return _read_table(path, read_target)
    files = every_image_in(path) if is_folder(path) else [Input(path, "")]

    def each_stack(take: Callable[[Stack], Value], wanted: Calibrations = ()) -> Iterator[Value]:
        for file in files:
            with blaming(f"reference {file.path}", UsageError), reader.open_path(file) as picture:
                if picture.kept_because:
                    continue
                picture = _as_reference(picture, options)
                frames = (picture if reader.as_stored else into_profile(picture, profile)).frames
                yield from map(take, stacks_of(frames, CommonOptions(convert_to=(wanted,))))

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
        or_labels = ", or only label images" if files[0].may_be else ""
        raise UsageError(f"reference {path}: it has no counted pixels{or_labels}")
    units: dict[str, Calibration] = {}
    if first and options.calibrated and all(each.stated for each in first.calibrations):
        units = dict(
            zip(ChannelView().names(first.kind), shared or first.calibrations, strict=False)
        )
    return _ImageTarget(target.channels, units, path, os.urandom(8))


def _as_reference(picture: AnyPicture, options: CommonOptions) -> AnyPicture:
    # A multi-band reference has the same bands as the inputs. A colour one is a finished picture.
    if options.bands and picture.frames[0].kind.model is ColourModel.BANDS:
        picture = pick(picture, options.bands)
    nodata = NODATA.parse(nodata_in(picture, options))
    return replace(picture, frames=with_nodata(picture.frames, nodata))
