"""Picking the bands of a picture, in any format."""

from dataclasses import replace
from typing import Any

from heq.core.image.frame import AnyFrame, Frame, map_frame, pick_bands
from heq.formats.picture import Picture, StoredBands


def pick(picture: Picture[Any], bands: tuple[int, ...]) -> Picture[Any]:
    """Keep only these bands. They are numbered from 1 as in GDAL, where alpha counts as a band."""
    layout, warnings = picture.layout, list(picture.warnings)
    stored = layout.stored_bands(picture.frames) if layout else map(StoredBands, picture.frames)
    frames = [_picked(each, bands, warnings) for each in stored]
    metadata = picture.metadata
    if metadata.icc and bands != tuple(range(1, picture.frames[0].kind.bands + 1))[:3]:
        warnings.append("the ICC profile was dropped, since it is for other bands")
        metadata = replace(metadata, icc=b"")
    return replace(
        picture,
        frames=frames,
        coded_frames=[_picked(StoredBands(each), bands, []) for each in picture.coded_frames],
        metadata=metadata,
        warnings=list(dict.fromkeys(warnings)),
        layout=layout and layout.with_bands(bands),
    )


def _picked(stored: StoredBands, bands: tuple[int, ...], warnings: list[str]) -> AnyFrame:
    template = stored.frame.template
    alpha_band = 1 + (template.kind.bands if stored.alpha_at is None else stored.alpha_at)
    if template.alpha is not None and alpha_band not in bands:
        warnings.append(f"band {alpha_band} is tagged as alpha, and was dropped with --bands")

    def pick_in(frame: Frame) -> Frame:
        frame = pick_bands(frame, bands, stored.alpha_at)
        if not stored.calibrations:
            return frame
        return replace(frame, calibrations=tuple(stored.calibrations[band - 1] for band in bands))

    return map_frame(stored.frame, pick_in)
