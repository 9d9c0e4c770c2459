"""Photometric interpretation: converting a page's stored samples to grey, RGB or plain bands."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TIFF, TiffPage

from heq.core.image.frame import AnyFrame, Array, Calibration, ColourModel, Frame, Span, chunk_rows
from heq.core.image.scale import limits, to_samples
from heq.core.image.strips import row_strips
from heq.formats.colour import cmyk
from heq.formats.errors import damaged, unsupported
from heq.formats.metadata.ifd import Tag
from heq.formats.samples import convert_level, owned, unassociate, widen

Converter = Callable[[Frame], Frame]
"""Converts rows as stored to rows as displayed. It may change its argument in place."""

FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
JPEG = (COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK)
_RGB = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_CMYK_INKS = 1
# In a lookup table, at least this share of the entries lie within so many levels of the next.
_LEAST_SMOOTH, _SMOOTH_STEP = 0.9, 8

# The XYZ of sRGB's red, green and blue, one a column, as its ICC profile adapts them to D50.
_SRGB_PRIMARIES = np.array(
    [[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]]
)
_RELATIVE_XYZ_TO_RGB = np.linalg.inv(_SRGB_PRIMARIES / _SRGB_PRIMARIES.sum(axis=1, keepdims=True))
_LAB_KNEE = 6 / 29


@dataclass(frozen=True)
class LevelMap:
    """Maps a page's stored levels onto the full scale of their type, with black lowest."""

    dtype: np.dtype[Any]
    bits: int | None
    """The bit depth of unsigned samples that must be scaled up to 8 or 16 bits."""
    inverted: bool

    @classmethod
    def of(cls, page: TiffPage) -> Self:
        dtype, bits = np.dtype("u1" if page.dtype == bool else page.dtype), page.bitspersample
        # Packed RGB such as 5-6-5 has a depth for each sample, and tifffile has widened it.
        is_narrow = dtype.kind == "u" and isinstance(bits, int) and bits < 16
        inverted = page.photometric == PHOTOMETRIC.MINISWHITE
        return cls(dtype, bits if is_narrow else None, inverted)

    def widened(self, samples: Array) -> Array:
        return samples if self.bits is None else widen(samples, 2**self.bits - 1)

    def __call__(self, samples: Array) -> Array:
        samples = self.widened(samples)
        if not self.inverted:
            return samples
        return 1 - samples if samples.dtype.kind == "f" else ~samples

    def moved(self, level: float) -> float:
        return convert_level(self, self.dtype, 2**self.bits - 1 if self.bits else math.inf, level)

    def window(self, stored: Span) -> Span:
        slope, start = self._slope_and_intercept()
        return Span(*sorted(level * slope + start for level in stored))

    def calibration(self, stored: Calibration) -> Calibration:
        slope, start = self._slope_and_intercept()
        scale = stored.scale / slope
        return Calibration(scale, stored.offset - start * scale, shown_reversed=slope < 0)

    def _slope_and_intercept(self) -> tuple[float, float]:
        """Return the slope and intercept that take a stored level to the level as read."""
        far = 2**self.bits - 1 if self.bits else 1
        return (self.moved(far) - self.moved(0)) / far, self.moved(0)


def guess_if_missing(page: TiffPage) -> None:
    """Give a page without a PhotometricInterpretation tag the one that libtiff would guess."""
    if page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" not in page.tags:
        if page.samplesperpixel - len(page.extrasamples) in (3, 4):
            page.photometric = PHOTOMETRIC.RGB
        elif page.compression not in FAX:
            page.photometric = PHOTOMETRIC.MINISBLACK


def is_tinted(page: TiffPage) -> bool:
    """True if a colour table only tints measured levels, as a microscope's "Fire" or "Green" does.

    ImageJ stores indexed colour in the same way, but those entries jump, or leave the end unused.
    """
    if Tag.ColorMap not in page.tags or not (page.parent.is_imagej or page.parent.is_ome):
        return False
    if page.colormap is None or page.colormap.shape != (3, 256) or page.samplesperpixel > 1:
        return False
    if page.photometric != PHOTOMETRIC.PALETTE:
        return page.photometric == PHOTOMETRIC.MINISBLACK
    steps = np.abs(np.diff(_palette(page).astype(int), axis=0)).max(axis=1)
    return bool(np.mean(steps <= _SMOOTH_STEP) >= _LEAST_SMOOTH and steps[128:].any())


def check_supported(page: TiffPage) -> None:
    if page.photometric not in (*_GREY, *_RGB, *_LAB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED):
        name = getattr(page.photometric, "name", page.photometric)
        raise unsupported(f"TIFF with photometric interpretation {name}")
    if page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel < 3:
        raise damaged("it has too few samples for colour")
    if page.photometric in _LAB and page.bitspersample not in (8, 16):
        raise unsupported("TIFF with Lab of neither 8 nor 16 bits")
    if page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype == np.uint64:
        # Inverted, its levels would be too large for a float to tell apart.
        raise unsupported("TIFF with 64-bit min-is-white samples")
    if is_ycbcr(page) and not _is_readable_ycbcr(page):
        raise unsupported("the way this TIFF stores YCbCr")


def _is_readable_ycbcr(page: TiffPage) -> bool:
    is_plain_jpeg = page.compression in JPEG and not is_planar(page)
    if page.samplesperpixel != 3 or not (is_plain_jpeg or page.bitspersample == 8):
        return False
    is_other_image = page.compression in TIFF.IMAGE_COMPRESSIONS and page.compression not in JPEG
    has_small_planes = is_planar(page) and chroma_steps(page) != (1, 1)
    return page.compression == COMPRESSION.OJPEG or not (is_other_image or has_small_planes)


def is_planar(page: TiffPage) -> bool:
    return page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1


def is_ycbcr(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel > 1


def chroma_steps(page: TiffPage) -> tuple[int, int]:
    """Return the chroma subsampling factors, across and down."""
    across, down = page.tags.valueof("YCbCrSubSampling", (2, 2)) if is_ycbcr(page) else (1, 1)
    return across, down


def decoded_bytes(page: TiffPage) -> int:
    samples = 3 if page.photometric == PHOTOMETRIC.PALETTE else 1
    return math.prod(page.shaped) * samples * (page.dtype.itemsize if page.dtype else 1)


def is_cmyk(page: TiffPage) -> bool:
    if page.photometric != PHOTOMETRIC.SEPARATED:
        return False
    inks = page.samplesperpixel - len(page.extrasamples)
    return inks == 4 and page.tags.valueof("InkSet", _CMYK_INKS) == _CMYK_INKS


def is_rgb(page: TiffPage) -> bool:
    return page.photometric in (*_RGB, *_LAB) or is_cmyk(page)


def keeps_profile(page: TiffPage) -> bool:
    return not is_cmyk(page) and page.photometric not in _LAB


def keeps_levels(page: TiffPage) -> bool:
    """True if each stored level maps to one level as read. False for palettes, CMYK and Lab."""
    return keeps_profile(page) and page.photometric != PHOTOMETRIC.PALETTE


def is_premultiplied(page: TiffPage) -> bool:
    """True if the page has associated alpha. A palette's indices cannot be multiplied by it."""
    is_marked = EXTRASAMPLE.ASSOCALPHA in page.extrasamples and alpha_sample(page) is not None
    return is_marked and page.photometric != PHOTOMETRIC.PALETTE


def alpha_sample(page: TiffPage) -> int | None:
    """Return the position of alpha among the samples, as a negative index."""
    extras = page.extrasamples
    if not extras and page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4:
        return -1  # Old writers leave the tag out.
    found = (index - len(extras) for index, kind in enumerate(extras) if kind in _ALPHAS)
    return next((index for index in found if -index < page.samplesperpixel), None)


def converter(
    page: TiffPage, level_map: LevelMap, warnings: list[str], *, divide: bool = True
) -> Converter:
    """Return the converter for a page without palette lookup. `divide` undoes associated alpha."""
    convert = _colour_conversion(page, level_map.dtype, warnings)
    index, is_colour = alpha_sample(page), is_rgb(page)
    divide = divide and is_premultiplied(page)

    def convert_rows(stored: Frame) -> Frame:
        samples, alpha = _without_alpha(stored.pixels, index, level_map)
        pixels = owned(level_map(samples))
        if divide and alpha is not None:
            unassociate(pixels, alpha)
        pixels = convert(pixels)
        models = {1: ColourModel.GRAY, 3: ColourModel.RGB if is_colour else ColourModel.BANDS}
        model = models.get(pixels.shape[2], ColourModel.BANDS)
        nodata = None if stored.nodata is None else level_map.moved(stored.nodata)
        return replace(stored, pixels=pixels, model=model, alpha=alpha, nodata=nodata)

    return convert_rows


def _colour_conversion(
    page: TiffPage, dtype: np.dtype[Any], warnings: list[str]
) -> Callable[[Array], Array]:
    """Return a function from the page's colour space to sRGB. Extra samples stay as they are."""
    if is_cmyk(page):
        profile = page.iccprofile or b""
        warnings.append(cmyk.to_srgb(np.zeros((1, 1, 4), dtype), profile)[1])
        return lambda inks: np.dstack([cmyk.to_srgb(inks[..., :4], profile)[0], inks[..., 4:]])
    if page.photometric in _LAB:
        warnings.append("CIELAB was converted to sRGB")
        return partial(_lab_to_srgb, signed=page.photometric == PHOTOMETRIC.CIELAB)
    return lambda pixels: pixels


def _without_alpha(
    samples: Array, index: int | None, level_map: LevelMap
) -> tuple[Array, Array | None]:
    samples = samples.view(np.uint8) if samples.dtype == bool else samples
    if index is None:
        return samples, None
    return np.delete(samples, index, axis=2), owned(level_map.widened(samples[..., index]))


def palette_converter(page: TiffPage, level_map: LevelMap, stored: AnyFrame) -> Converter:
    """Return the converter for a palette page. It gives grey if only grey entries are used."""
    palette, index, nodata = _palette(page), alpha_sample(page), stored.template.nodata
    colours = np.flatnonzero((palette != palette[:, :1]).any(axis=1))
    is_colour = _uses(stored, colours)
    palette = palette if is_colour else palette[:, :1]
    # Another index may have the colour of nodata, so transparency marks those pixels instead.
    has_holes = index is None and nodata is not None and _uses(stored, np.array([nodata]))

    def convert_rows(stored: Frame) -> Frame:
        samples, alpha = _without_alpha(stored.pixels, index, level_map)
        indices = samples[..., 0]
        if indices.max() >= len(palette):
            raise damaged("its palette is too short")
        if has_holes:
            alpha = np.where(indices == nodata, 0, limits(palette.dtype)[1]).astype(palette.dtype)
        model = ColourModel.RGB if is_colour else ColourModel.GRAY
        return Frame(owned(palette[indices]), model, alpha, stored.valid)

    return convert_rows


def _palette(page: TiffPage) -> Array:
    if page.colormap is None or page.dtype not in ("?", "u1", "u2"):
        raise damaged("its palette is missing, or its samples cannot index one")
    palette = page.colormap.reshape(3, -1).T
    # Palettes have 16 bits, but some writers fill only the low 8, and most hold 8-bit colours.
    if page.bitspersample <= 8:
        return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
    return palette


def _uses(stored: AnyFrame, indices: Array) -> bool:
    chunks = map(stored.rows, chunk_rows(stored)) if indices.size else ()
    return any(np.isin(chunk.pixels[..., 0], indices).any() for chunk in chunks)


def _lab_to_srgb(samples: Array, *, signed: bool) -> Array:
    """Convert Lab to sRGB of the same type, so that the D50 white of TIFF's Lab stays white.

    a* and b* are signed in CIELAB, and offset by half the scale in ICCLAB.
    """
    bands = 3 if samples.shape[2] >= 3 else 1
    result = samples.copy()
    for rows in row_strips(samples):
        light = _lab_to_linear_rgb(samples[rows, :, :bands], signed).clip(0, 1)[..., :bands]
        coded = np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
        result[rows, :, :bands] = to_samples(coded * limits(samples.dtype)[1], samples.dtype)
    return result


def _lab_to_linear_rgb(lab: Array, signed: bool) -> Array:
    size = lab.itemsize
    lightness = lab[..., :1] * (100 / limits(lab.dtype)[1])
    roots = np.repeat((lightness + 16) / 116, 3, axis=2)
    if lab.shape[2] == 3:
        step = 256.0 ** (size - 1)
        chroma = lab[..., 1:].astype(f"i{size}") / step if signed else lab[..., 1:] / step - 128
        roots[..., ::2] += chroma / (500, -200)
    shares = np.where(roots > _LAB_KNEE, roots**3, 3 * _LAB_KNEE**2 * (roots - 4 / 29))
    return shares @ _RELATIVE_XYZ_TO_RGB.T
