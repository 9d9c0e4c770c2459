"""Reducing a picture to what a format can hold, with a warning for each loss."""

from dataclasses import replace

import numpy as np

from heq.core.image.depth import change_depth
from heq.core.image.frame import AnyFrame, ColourModel, Frame
from heq.core.image.scale import is_deep
from heq.errors import ImageError
from heq.formats.catalogue import JPEG, PNG, TIFF, Encoding, Format
from heq.formats.colour.carry import carry_description, fit_profile
from heq.formats.metadata import LABELS, Metadata, exif, xmp
from heq.formats.picture import AnyPicture, Compression, Picture, upright_frame
from heq.formats.samples import over_white

_USE_TIFF = "use --format tif"


def conform(
    picture: AnyPicture, target: Format, encoding: Encoding, warnings: list[str]
) -> AnyPicture:
    """Return the picture as the target's writer expects it. Only for TIFF do frames stay lazy."""
    _check_frames(picture, target)
    frames = [frame if target is TIFF else frame.whole() for frame in picture.frames]
    frames = _conform_depth(picture, frames, target, encoding.depth, warnings)
    if target is not TIFF:
        frames = [
            *_unify_frames([_conform_channels(each.whole(), target, warnings) for each in frames])
        ]

    metadata = picture.metadata
    if metadata.orientation != 1 and (encoding.strip or "orientation" not in target.metadata):
        frames = [upright_frame(frame, metadata.orientation) for frame in frames]
        is_lost_anyway = encoding.strip or "xmp" not in target.metadata
        metadata = metadata.turned_upright([] if is_lost_anyway else warnings)
    if encoding.strip:
        metadata = metadata.stripped()
    keeps_units = writes_same_units(picture, target, encoding)
    if metadata.xmp and not keeps_units:
        metadata = replace(metadata, xmp=xmp.without_radiometry(metadata.xmp, warnings))
    if metadata.xmp and (target is not picture.format or encoding.depth):
        metadata = replace(metadata, xmp=xmp.without_storage(metadata.xmp))
    model = frames[0].kind.model
    if metadata.icc:
        metadata = replace(metadata, icc=fit_profile(metadata.icc, model, target, warnings))

    if target is picture.format:
        compression, layout = picture.compression, picture.layout
    else:
        compression, layout = Compression(bits=picture.compression.bits), None
        metadata, blocks = carry_description(metadata, model, target)
        metadata = _convert_metadata(picture, metadata, target, encoding, warnings)
        metadata = replace(metadata, blocks=blocks)
    coding = compression, picture.timing, layout
    return Picture(frames, picture.format, metadata, [], *coding, keeps_units=keeps_units)


def writes_same_units(picture: AnyPicture, target: Format, encoding: Encoding) -> bool:
    """True if a level of the output will mean what it did in the input file."""
    return picture.keeps_units and keeps_type(picture, target, encoding)


def keeps_type(picture: AnyPicture, target: Format, encoding: Encoding) -> bool:
    """True if the output's samples will be of the picture's own type."""
    types = (f"uint{encoding.depth}",) if encoding.depth else _sample_types(picture, target)
    return types is None or all(frame.kind.dtype in types for frame in picture.frames)


def _sample_types(picture: AnyPicture, target: Format) -> tuple[str, ...] | None:
    """Few programs read a JPEG of more than 8 bits, so only such a JPEG becomes one."""
    is_deep_jpeg = target is picture.format is JPEG and (picture.compression.bits or 8) > 8
    return ("uint8", "uint16") if is_deep_jpeg else target.sample_types


def _check_frames(picture: AnyPicture, target: Format) -> None:
    frames = picture.frames
    if any(max(frame.size) > target.longest_side for frame in frames):
        limit = f"{target.longest_side:,} pixels a side"
        raise ImageError(f"{target.name} cannot hold more than {limit}; {_USE_TIFF}")
    if len(frames) == 1 or target is TIFF or target is picture.format:
        return
    # Most readers show only the first frame of a PNG, so a stack would seem to be lost in one.
    if not target.frames or (target is PNG and picture.timing is None):
        raise ImageError(f"{target.name} cannot hold its {len(frames)} frames; {_USE_TIFF}")
    if len({frame.size for frame in frames}) > 1:
        raise ImageError(f"{target.name} cannot hold frames of different sizes; {_USE_TIFF}")


def _conform_depth(
    picture: AnyPicture,
    frames: list[AnyFrame],
    target: Format,
    depth: int | None,
    warnings: list[str],
) -> list[AnyFrame]:
    held = _sample_types(picture, target)
    wanted = {np.dtype(f"uint{depth}")} if depth else {frame.kind.dtype for frame in frames}
    refused = [] if held is None else [each for each in wanted if each not in held]
    if held is not None and refused:
        dtype = np.dtype("uint16" if "uint16" in held and any(map(is_deep, wanted)) else "uint8")
        names = " or ".join(sorted(each.name for each in refused))
        warnings.append(
            f"{target.name} cannot hold {names} samples; "
            f"they were scaled to {8 * dtype.itemsize} bits"
        )
    elif depth:
        (dtype,) = wanted
    else:
        return frames
    frames, losses = change_depth(frames, dtype, picture.span)
    warnings.extend(losses)
    return frames


def _conform_channels(frame: Frame, target: Format, warnings: list[str]) -> Frame:
    if frame.model is ColourModel.BANDS and not target.bands:
        bands = frame.pixels.shape[2]
        if bands not in (1, 3):
            raise ImageError(
                f"{target.name} cannot hold its {bands} bands; {_USE_TIFF}, or --bands"
            )
        if bands == 3:
            warnings.append(f"{target.name} stores the three bands as red, green and blue")
        frame = replace(frame, model=ColourModel.RGB if bands == 3 else ColourModel.GRAY)
    if frame.alpha is not None and not target.alpha:
        warnings.append(f"{target.name} has no alpha, so transparent parts became white")
        frame = over_white(frame)
    return frame


def _unify_frames(frames: list[Frame]) -> list[Frame]:
    """Give all frames of an animation the same depth, colour model and alpha, losing nothing."""
    if len(frames) == 1:
        return frames
    if len({frame.pixels.dtype for frame in frames}) > 1:
        frames, _ = change_depth(frames, np.dtype(np.uint16))
    colour = any(frame.model is ColourModel.RGB for frame in frames)
    transparent = any(frame.alpha is not None for frame in frames)
    alike = []
    for frame in frames:
        dtype = frame.pixels.dtype
        if colour and frame.model is ColourModel.GRAY:
            frame = replace(frame, pixels=frame.pixels.repeat(3, axis=2), model=ColourModel.RGB)
        if transparent and frame.alpha is None:
            frame = replace(frame, alpha=np.full(frame.size, np.iinfo(dtype).max, dtype))
        alike.append(frame)
    return alike


def _convert_metadata(
    picture: AnyPicture, metadata: Metadata, target: Format, encoding: Encoding, warnings: list[str]
) -> Metadata:
    """Keep the metadata that another format than the source's can hold, and warn of the rest."""
    unsupported = [
        name for name in LABELS if getattr(metadata, name) and name not in target.metadata
    ]
    lost = [LABELS[name] for name in unsupported]
    lost += [block.label for block in metadata.blocks if block.label]
    if picture.layout is not None:
        lost += picture.layout.lost_in_conversion(encoding.strip)
    is_masked_jpeg = picture.format is JPEG and picture.frames[0].template.valid is not None
    if is_masked_jpeg and target is not TIFF:
        lost.append("nodata mask")
    if target is TIFF and picture.timing is not None:
        lost.append("frame timing")
    if names := ", ".join(dict.fromkeys(lost)):
        warnings.append(f"dropped, since {target.name} output cannot hold it: {names}")

    kept = {name: getattr(metadata, name) for name in target.metadata}
    if "resolution" in kept and metadata.resolution is None and metadata.exif:
        kept["resolution"] = exif.resolution(metadata.exif)
    return Metadata(**kept)
