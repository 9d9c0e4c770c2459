"""Loading the files that a method's options name, and suiting a method to each picture."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, TypeVar

from heq.batch.inputs.discover import Selection, discover
from heq.batch.jobs import CSV_SUFFIX, Input
from heq.batch.masks import load_mask, masks_for
from heq.batch.reader import Reader
from heq.batch.run import machine
from heq.batch.storage import is_file, is_folder, open_file, read_bytes
from heq.batch.storage.base import unreadable
from heq.core.image.calibration import Calibrations, common_scale, scales
from heq.core.image.channels import ChannelView
from heq.core.image.frame import ColourModel
from heq.core.image.stack import Stack, added
from heq.core.methods.base import AnyMethod, Method, RangedMethod
from heq.core.options import AUTO, options_of
from heq.core.prepare import prepare
from heq.core.tone.target import Target, as_target, channels_of
from heq.errors import HeqError, ImageError, UsageError
from heq.formats.bands import pick
from heq.formats.catalogue import DICOM, HEAD_BYTES, by_extension, sniff
from heq.formats.picture import AnyPicture

Value = TypeVar("Value")


def paths_in(method: Method) -> dict[str, str]:
    """The method's options that name a file or folder."""
    values = {o.name: getattr(method, o.name) for o in options_of(type(method)) if o.rule.is_source}
    return {name: os.fspath(v) for name, v in values.items() if isinstance(v, str | os.PathLike)}


def files_in(method: Method) -> list[str]:
    """Every file that loading the method reads, none of which may be overwritten."""
    return [file for path in paths_in(method).values() for file in _files_at(path)]


def load(method: AnyMethod, reader: Reader) -> AnyMethod:
    """The method with what its paths hold in place of the paths."""
    loaded: dict[str, Any] = {}
    for name, path in paths_in(method).items():
        if name == "reference":
            loaded[name] = _reference(path, method, reader)
            continue
        with _blaming(name, path):
            loaded[name] = load_mask(path, reader) if name == "mask" else _curves(path)
    return replace(method, **loaded).settled()


@contextmanager
def opened(
    source: Input, method: AnyMethod, reader: Reader, *, whole: bool = False
) -> Iterator[tuple[AnyPicture, AnyMethod]]:
    """An input's picture and the method, as `suited` gives them."""
    with (
        reader.open(source, whole=whole or method.whole_bytes > 0) as picture,
        suited(picture, source, method, reader) as pair,
    ):
        yield pair


@contextmanager
def suited(
    picture: AnyPicture, source: Input | None, method: AnyMethod, reader: Reader
) -> Iterator[tuple[AnyPicture, AnyMethod]]:
    """The picture with its bands picked, and the method with this picture's nodata and mask."""
    if method.takes_own_curve and source is not None:
        method = _with_own_curve(method, source.path + CSV_SUFFIX)
    if method.bands:
        picture = pick(picture, method.bands)
    _check_memory(picture, method.whole_bytes)
    if method.nodata:
        method = replace(method, nodata=nodata_in(picture, method))
    if method.mask is None:
        yield picture, method
        return
    with masks_for(picture, source, method.mask, reader) as masks:
        yield picture, replace(method, mask=masks)


def nodata_in(picture: AnyPicture, method: Method) -> tuple[float, ...]:
    """The method's nodata values as levels of this picture, which reading may have moved."""
    values, template = method.nodata or (), picture.frames[0].template
    # Reading overwrites DICOM's padding, so that can never count as data.
    padding = map(float, template.nodata_samples()) if values and picture.format is DICOM else ()
    if method.calibrated and template.calibrations:
        levels = map(template.calibrations[0].levels, values)
        return (*padding, *(x if template.kind.dtype.kind == "f" else round(x, 6) for x in levels))
    return (*padding, *(values if picture.moved is None else map(picture.moved, values)))


def _check_memory(picture: AnyPicture, bytes_a_sample: int) -> None:
    if not bytes_a_sample:
        return
    needed = bytes_a_sample * picture.pixel_count
    if needed > (usable := machine.usable_memory()):
        sizes = f"{needed / 2**30:.1f} GB of memory, and there is {usable / 2**30:.1f} GB"
        raise ImageError(f"--exact orders all its pixels at once, which takes {sizes}")


def _with_own_curve(method: AnyMethod, path: str) -> AnyMethod:
    try:
        own: dict[str, Any] = {"curve": _curves(path)}
        return replace(method, **own).settled()
    except HeqError as error:
        raise ImageError(f"its curve, {os.path.basename(path)}: {error}") from None


@contextmanager
def _blaming(role: str, path: str) -> Iterator[None]:
    try:
        yield
    except HeqError as error:
        raise UsageError(f"{role} {path}: {error}") from None


def _files_at(path: str) -> list[str]:
    return (
        [each.path for each in discover(Selection((path,))).inputs] if is_folder(path) else [path]
    )


def _curves(path: str) -> object:
    from heq.report.saved_csv import read_curves

    return _table(path, read_curves)


def _table(path: str, parse: Callable[[BinaryIO], Value]) -> Value:
    with open_file(path) as file:
        try:
            return parse(file)
        except OSError as error:
            raise unreadable(error) from None


def _is_table(path: str) -> bool:
    if by_extension(os.path.splitext(path)[1]) or is_folder(path):
        return False
    # A pipe can be read only once, so it is taken for what pipes usually carry here.
    return not is_file(path) or sniff(read_bytes(path, HEAD_BYTES)) is None


def _reference(path: str, method: Method, reader: Reader) -> Target:
    with _blaming("reference", path):
        if _is_table(path):
            from heq.report.saved_csv import read_target

            return _table(path, read_target)
        files = _files_at(path)

    def surveyed(ask: Callable[[Stack], Value], scale: Calibrations = ()) -> Iterator[Value]:
        for file in files:
            with _blaming("reference", file), reader.open_path(file) as picture:
                yield from map(ask, _stacks(picture, method, scale))

    # Like the files of a set, those of a reference are pooled over physical values.
    scale: Calibrations = ()
    first = (
        next(surveyed(lambda stack: stack.template))
        if len(files) > 1 or method.calibrated
        else None
    )
    if first and first.calibrations:
        answers = surveyed(lambda stack: stack.survey(scales) if stack.kind == first.kind else [])
        scale = common_scale(added(filter(None, answers)), first.kind.dtype)
    channels = partial(channels_of, space=method.space, range_=method.input_range or AUTO)
    target = as_target(
        each for found in surveyed(channels, scale) for each in found if each[1].total
    )
    if not target.channels:
        raise UsageError(f"reference {path}: it has no counted pixels")
    if first and method.calibrated and all(each.stated for each in first.calibrations):
        units = zip(ChannelView().names(first.kind), scale or first.calibrations, strict=False)
        return replace(target, units=dict(units))
    return target


def _stacks(reference: AnyPicture, method: Method, scale: Calibrations) -> list[Stack]:
    # A multi-band reference is another scene like the inputs. A colour one is a finished look.
    if method.bands and reference.frames[0].kind.model is ColourModel.BANDS:
        reference = pick(reference, method.bands)
    return prepare(reference.frames, RangedMethod(nodata=nodata_in(reference, method)), scale)
