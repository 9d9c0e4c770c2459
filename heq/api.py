"""The Python functions, which take arrays and return new ones."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from heq.arrays import ChannelAxis, ImageArray, without_image_size
from heq.core import methods
from heq.core.common_options import CommonOptions, common
from heq.core.image.depth import on_scale
from heq.core.image.frame import Array
from heq.core.image.inset import with_inset
from heq.core.image.scale import is_dense
from heq.core.measure import describe, metrics
from heq.core.measure.baseline import spread_input
from heq.core.methods.clahe import clip_limit_hint
from heq.core.options import integer
from heq.core.tone.counting import named_histograms
from heq.errors import UsageError

ArrayOrPath = ArrayLike | os.PathLike[str]
RangeLike = str | tuple[float | str, float | str]


class BasicKeywords(TypedDict, total=False):
    """The keywords of every enhancing function. `equalize` describes them."""

    space: str | None
    strength: float
    mask: ArrayOrPath | None
    inset: str | None
    keep_outside: bool
    nodata: float | Sequence[float] | None
    bands: int | str | Sequence[int] | None
    calibrated: bool
    per_frame: bool
    wrap: bool


class ToneKeywords(BasicKeywords, total=False):
    """With the modifiers, which every function but `median` takes."""

    median: int | None
    keep_mean: bool
    keep_saturation: bool


class Keywords(ToneKeywords, total=False):
    """With the range, which every function but `median` and `apply` takes."""

    range: RangeLike


def equalize(
    image: ArrayLike,
    *,
    formula: str = "opencv",
    exact: bool = False,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Equalize the whole histogram.

    Each level goes to its cumulative share of the scale. This is the strongest method, and it moves
    the mean towards mid-grey. On 8-bit grey it equals `cv2.equalizeHist`.

    Parameters
    ----------
    image : array_like
        Grey as (rows, columns), or with a last axis of grey and alpha, RGB, RGBA, or five or more
        separate bands. A volume has its slices first. A Pillow image works too. It is not changed.
    formula : {"opencv", "textbook"}
        "opencv" sends the darkest level to black. "textbook" is (L - 1) C(k) / N.
    exact : bool
        Make the histogram exactly flat, by ranking equal pixels by their surroundings.
    space : {"ycrcb", "hsv", "lab", "rgb", "gray"}, default "ycrcb"
        Work on Y, V, L, or each of R, G and B. "gray" converts the image to grey.
    range : str or pair, default "auto"
        The levels that become black and white: "auto", "full", percentiles such as "1%:99%", or
        levels such as (300, 4000).
    strength : float, default 1
        Blend the input (0) and the result (1).
    median : int, optional
        Apply a median filter with this odd window first, so that noise is not amplified.
    keep_mean : bool, default False
        Restore the input's mean with a smooth power curve.
    keep_saturation : bool, default False
        Scale chroma with luma, so that brightened colours do not turn grey.
    mask : array_like or path, optional
        Count only the pixels where it is not zero. All pixels are still changed.
    inset : str, optional
        A percentage such as "10%". Masks out that share of the width or height at each edge.
    keep_outside : bool, default False
        Leave the pixels outside the mask as they are.
    nodata : float or sequence of floats, optional
        Pixels with such a value are neither in the histogram nor changed.
    bands : sequence of ints, optional
        Take only these bands, counted from 1. Three are RGB, and one is grey.
    calibrated : bool, default False
        Give levels in a file's physical units. An array has none, so True is an error here.
    per_frame : bool, default False
        Fit each slice of a volume on its own.
    wrap : bool, default False
        Take the left and right edges for neighbours, as in a 360-degree panorama. It matters to
        `clahe`, `local`, `median` and `auto`, and to the `median` keyword.
    channel_axis : int or None, optional
        As in scikit-image: the axis of the channels, or None if there is none, as in a grey volume.
        By default it is the last of three or more.

    Returns
    -------
    ndarray
        A new array of the image's shape and type, less the channels that `bands` or space="gray"
        take away.

    Raises
    ------
    ValueError
        For bad options or pixels.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.equalize(np.uint8([[50, 60, 60, 70, 90, 120]]))
    array([[  0, 102, 102, 153, 204, 255]], dtype=uint8)

    References
    ----------
    Gonzalez and Woods, Digital Image Processing, chapter 3.
    Coltuc, Bolon and Chassery 2006, Exact histogram specification, doi:10.1109/TIP.2005.864170
    """
    return _enhance(methods.Equalize, image, channel_axis, formula=formula, exact=exact, **options)


def bbhe(
    image: ArrayLike, *, channel_axis: ChannelAxis = "auto", **options: Unpack[Keywords]
) -> Array:
    """Equalize each side of the mean, which keeps the brightness better than `equalize`.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.bbhe(np.uint8([[50, 60, 60, 70, 90, 120]]))
    array([[ 19,  56,  56,  75, 166, 255]], dtype=uint8)

    References
    ----------
    Kim 1997, Contrast enhancement using brightness preserving bi-histogram equalization,
    doi:10.1109/30.580378
    """
    return _enhance(methods.Bbhe, image, channel_axis, **options)


def dsihe(
    image: ArrayLike,
    *,
    split: str | float = "median",
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Equalize each side of the median.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    split : "median" or float
        Where to cut the histogram. A level is on the input's scale.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.dsihe(np.uint8([[50, 60, 60, 70, 90, 120]]), split=100)
    array([[ 20,  60,  60,  80, 100, 255]], dtype=uint8)

    References
    ----------
    Wang, Chen and Zhang 1999, Image enhancement based on equal area dualistic sub-image histogram
    equalization method, doi:10.1109/30.754419
    """
    return _enhance(methods.Dsihe, image, channel_axis, split=split, **options)


def rsihe(
    image: ArrayLike,
    *,
    recursion: int = 2,
    split: str = "median",
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Split the histogram recursively, and equalize each part.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    recursion : int
        The rounds of cutting, from 0 to 8. More rounds change the image less.
    split : {"median", "mean"}
        Where to cut each part. "mean" gives RMSHE (Chen and Ramli 2003).
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.rsihe(np.uint8([[50, 60, 60, 70, 90, 120]]), recursion=3)
    array([[ 20,  60,  60,  70,  90, 120]], dtype=uint8)

    References
    ----------
    Sim, Tso and Tan 2007, Recursive sub-image histogram equalization applied to gray scale images,
    doi:10.1016/j.patrec.2007.02.003
    """
    return _enhance(methods.Rsihe, image, channel_axis, recursion=recursion, split=split, **options)


def mmbebhe(
    image: ArrayLike, *, channel_axis: ChannelAxis = "auto", **options: Unpack[Keywords]
) -> Array:
    """Equalize each side of the cut that best keeps the mean.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.mmbebhe(np.uint8([[50, 60, 60, 70, 90, 120]]))
    array([[ 20,  61,  61,  81, 102, 122]], dtype=uint8)

    References
    ----------
    Chen and Ramli 2003, Minimum mean brightness error bi-histogram equalization in contrast
    enhancement, doi:10.1109/TCE.2003.1261234
    """
    return _enhance(methods.Mmbebhe, image, channel_axis, **options)


def bhepl(
    image: ArrayLike, *, channel_axis: ChannelAxis = "auto", **options: Unpack[Keywords]
) -> Array:
    """Equalize each side of the mean, with its counts clipped at a plateau.

    The clipping keeps large flat areas from taking over the scale.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.bhepl(np.uint8([[50, 60, 60, 70, 90, 120]]))
    array([[ 13,  38,  38,  63, 121, 210]], dtype=uint8)

    References
    ----------
    Ooi, Kong and Ibrahim 2009, Bi-histogram equalization with a plateau limit for digital image
    enhancement, IEEE Transactions on Consumer Electronics 55(4), 2072-2080
    """
    return _enhance(methods.Bhepl, image, channel_axis, **options)


def atce(
    image: ArrayLike, *, channel_axis: ChannelAxis = "auto", **options: Unpack[Keywords]
) -> Array:
    """Equalize with the counts held between two plateaus from the Lorenz curve.

    This follows the idea of the contrast stage of Lo, Sim and Tso's adaptive trilateral contrast
    enhancement. The thresholds are heq's own, and the sharpness and intensity stages are absent.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.atce(np.uint8([[50, 60, 60, 70, 90, 120]]))
    array([[ 24,  80,  80, 136, 184, 231]], dtype=uint8)
    """
    return _enhance(methods.Atce, image, channel_axis, **options)


def agcwd(
    image: ArrayLike,
    *,
    alpha: float = 0.5,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Brighten with a gamma that follows the histogram.

    Within the range it only brightens, so it suits dim pictures, and it flattens highlights.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    alpha : float
        Near 0, all levels weigh alike. At 1, each weighs by its pixel count.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.agcwd(np.uint8([[50, 60, 60, 70, 90, 120]]), alpha=0.75)
    array([[ 67, 119, 119, 162, 212, 255]], dtype=uint8)

    References
    ----------
    Huang, Cheng and Chiu 2013, Efficient contrast enhancement using adaptive gamma correction with
    weighting distribution, doi:10.1109/TIP.2012.2226047
    """
    return _enhance(methods.Agcwd, image, channel_axis, alpha=alpha, **options)


def clahe(
    image: ArrayLike,
    *,
    clip_limit: float = 2.0,
    tiles: int | str | Sequence[int] = "8x8",
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Equalize tile by tile, with limited contrast.

    The parameters are OpenCV's at every depth, and on 8-bit grey so is the result.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    clip_limit : float
        The tallest bin, as a multiple of the mean bin. 0 means no limit.
    tiles : int, (columns, rows), (columns, rows, layers) or str
        The grid of tiles, up to 256 on each axis. A third number tiles a volume in depth. "64px"
        gives tiles of about that size.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.clahe(np.uint8([[50, 60, 60, 70, 90, 120]]), clip_limit=0, tiles=(2, 1))
    array([[ 85, 255, 212, 170, 184, 255]], dtype=uint8)

    References
    ----------
    Zuiderveld 1994, Contrast limited adaptive histogram equalization, Graphics Gems IV,
    doi:10.1016/B978-0-12-336156-1.50061-6
    """
    out = _enhance(
        methods.Clahe, image, channel_axis, clip_limit=clip_limit, tiles=tiles, **options
    )
    if hint := clip_limit_hint(float(clip_limit), "clip_limit="):
        warnings.warn(hint, stacklevel=2)
    return out


def local(
    image: ArrayLike,
    *,
    window: int = 65,
    blocks: bool = False,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Equalize within a sliding window, or within blocks.

    Each pixel becomes its rank among its neighbours. Nothing limits the contrast, so faint texture
    and noise both come out in full.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    window : int
        The side of the window, up to 1023. It must be odd unless `blocks` is set.
    blocks : bool
        Equalize each block of a grid on its own.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.local(np.uint8([[50, 60, 60, 70, 90, 120]]), window=3)
    array([[127, 255, 170, 170, 170, 255]], dtype=uint8)

    References
    ----------
    Pizer and others 1987, Adaptive histogram equalization and its variations,
    doi:10.1016/S0734-189X(87)80186-X
    """
    return _enhance(methods.Local, image, channel_axis, window=window, blocks=blocks, **options)


def match(
    image: ArrayLike,
    *,
    reference: ArrayOrPath | None = None,
    target: str | None = None,
    rolling: int | None = None,
    to_first: bool = False,
    exact: bool = False,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Match the histogram to a reference, a shape or other frames.

    Each level goes to the target's level whose cumulative share is nearest to its own. Give exactly
    one of `reference`, `target`, `rolling` and `to_first`.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    reference : array_like or path, optional
        An image, or the path of an image, of a folder whose images are pooled, or of a CSV.
    target : str, optional
        A shape on 0..255: "uniform", "gaussian[:MEAN,SD]", "rayleigh[:SCALE]",
        "exponential[:SCALE]", or points such as "0:0,16:7,48:1,255:0".
    rolling : int, optional
        Match each frame of a stack to the average of this many around it, against flicker.
    to_first : bool
        Match each time point of a stack, with all its slices, to the first, against bleaching.
    exact : bool
        Meet the histogram exactly, by ranking equal pixels by their surroundings.
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.match(np.uint8([[50, 60, 60, 70, 90, 120]]), reference=np.uint8([[0, 100, 200]]))
    array([[  0,   0,   0, 100, 100, 200]], dtype=uint8)

    References
    ----------
    Gonzalez and Woods, Digital Image Processing, chapter 3.
    Coltuc, Bolon and Chassery 2006, Exact histogram specification, doi:10.1109/TIP.2005.864170
    """
    return _enhance(
        methods.Match,
        image,
        channel_axis,
        reference=reference,
        target=target,
        rolling=rolling,
        to_first=to_first,
        exact=exact,
        **options,
    )


def stretch(
    image: ArrayLike,
    *,
    range: RangeLike | None = None,
    function: str = "linear",
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[ToneKeywords],
) -> Array:
    """Stretch a range over the whole scale: linear, gamma, log or asinh.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    range : str or pair, optional
        The levels that become black and white, as percentiles, as levels, or "auto" or "full". By
        default it is 0.5%:99.5% of the scene: without fill or margins, and with every object.
    function : str
        With x on 0..1 over the range: "linear"; "gamma:G" for x^(1/G); "log" or "log:A" for
        log(A x + 1) / log(A + 1), by default with A = 1000; "asinh" or "asinh:A" for
        asinh(x / A) / asinh(1 / A), by default with A = 0.1. On colour, add `keep_saturation`.
    **options
        space, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside, nodata,
        bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.stretch(np.uint8([[50, 60, 60, 70, 90, 120]]), range=(50, 101))
    array([[  0,  50,  50, 100, 200, 255]], dtype=uint8)
    """
    given = {} if range is None else {"range": range}
    return _enhance(methods.Stretch, image, channel_axis, function=function, **given, **options)


def median(
    image: ArrayLike,
    *,
    window: int = 3,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[BasicKeywords],
) -> Array:
    """Remove salt-and-pepper noise with a median filter.

    Each colour channel is filtered, and the input's scale is kept.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    window : int
        The odd side of the window, up to 255, or up to 15 above 8 bits.
    **options
        space, strength, mask, inset, keep_outside, nodata, bands, calibrated, per_frame and wrap,
        as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.median(np.uint8([[50, 60, 255, 70, 90, 120]]))
    array([[ 50,  60,  70,  90,  90, 120]], dtype=uint8)
    """
    return _enhance(methods.Median, image, channel_axis, window=window, **options)


def auto(
    image: ArrayLike,
    *,
    mend: str | Sequence[str] | None = None,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[Keywords],
) -> Array:
    """Give an image what it needs, or leave it alone.

    It mends darkness and backlight, overexposure, haze, colour casts and unevenly lit pages.
    Sensor data and fluorescence images are only stretched.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    mend : str or sequence of str, optional
        Skip the diagnosis, and mend these faults as far as needed: "dark", "bright", "haze", "cast"
        or "shading".
    **options
        space, range, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside,
        nodata, bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> dark = np.random.default_rng(0).integers(0, 40, (48, 64, 3), dtype=np.uint8)
    >>> bool(heq.auto(dark, mend="dark").mean() > 2 * dark.mean())
    True
    """
    return _enhance(methods.Auto, image, channel_axis, mend=mend, **options)


def apply(
    image: ArrayLike,
    *,
    curve: ArrayOrPath | None = None,
    invert: bool = False,
    channel_axis: ChannelAxis = "auto",
    **options: Unpack[ToneKeywords],
) -> Array:
    """Apply a saved or hand-made curve.

    The curve is interpolated between its rows, and the input's scale is kept. The CSV of a run
    repeats that run, in the colour space that its channels name.

    Parameters
    ----------
    image, channel_axis
        As for `equalize`.
    curve : path or array_like
        A histogram CSV, an array with a value for each level, or rows of (level, value).
    invert : bool
        Undo the curve, as far as it did not merge levels.
    **options
        space, strength, median, keep_mean, keep_saturation, mask, inset, keep_outside, nodata,
        bands, calibrated, per_frame and wrap, as for `equalize`.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.apply(np.uint8([[50, 60, 60, 70, 90, 120]]), curve=[[0, 0], [100, 200]])
    array([[100, 120, 120, 140, 180, 200]], dtype=uint8)
    """
    return _enhance(methods.Apply, image, channel_axis, curve=curve, invert=invert, **options)


def histogram(
    image: ArrayLike,
    *,
    space: str = "ycrcb",
    bins: int | None = None,
    mask: Array | None = None,
    inset: str | None = None,
    nodata: float | Sequence[float] | None = None,
    bands: Sequence[int] | None = None,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Exact counts of the channel that `space` enhances.

    Parameters
    ----------
    image, space, mask, inset, nodata, bands, channel_axis
        As for `equalize`.
    bins : int, optional
        Equal bins of the type's whole scale, which for floats is 0..1, or else their own range.
        By default 8-bit and 16-bit data has a bin for each level, and other types have 256.

    Returns
    -------
    ndarray
        The counts, or a row of them for each of several channels.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.histogram(np.array([[0, 10, 200]], np.uint8), bins=2).tolist()
    [2, 1]
    """
    array = ImageArray.of(image, channel_axis)
    options = _options(space=space, inset=inset, nodata=nodata, bands=bands)
    (stack,) = array.stacks(options, array.masks(mask))
    channels = [each for _, each in named_histograms(stack, options.space)]
    if bins is None:
        bins = len(channels[0].on_whole_scale().levels) if is_dense(channels[0].dtype) else 256
    try:
        bins = integer(1, 65536).parse(bins)
    except ValueError as allowed:
        raise UsageError(f"bins must be {allowed}, not {bins!r}") from None
    counts = np.stack([describe.binned(each, bins).counts for each in channels])
    return counts[0] if len(counts) == 1 else counts


def measure(
    image: ArrayLike,
    original: ArrayLike | None = None,
    *,
    reference: ArrayLike | None = None,
    range: str | tuple[float | str, float | str] = "auto",
    mask: Array | None = None,
    inset: str | None = None,
    nodata: float | Sequence[float] | None = None,
    channel_axis: ChannelAxis = "auto",
) -> dict[str, float]:
    """The metrics of an enhanced image, as `heq compare` takes them.

    Parameters
    ----------
    image : array_like
        The result to measure. Floats far beyond 0..1 are measured over their own range.
    original : array_like, optional
        What the image was made from, after its `range` is stretched. By default it is
        the image itself.
    reference : array_like, optional
        Ground truth, which takes the original's place for `psnr` and `ssim`.
    range, mask, inset, nodata, channel_axis
        As for `equalize`.

    Returns
    -------
    dict
        mean, std, entropy, ambe, psnr, ssim, emee, ame, contrast, quality, noise, clipped, colour,
        eme and change.

    Examples
    --------
    >>> import heq, numpy as np
    >>> heq.measure(np.array([[0, 100]], np.uint8))["mean"]
    50.0

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli 2004, Image quality assessment: from error visibility to
    structural similarity, doi:10.1109/TIP.2003.819861
    """
    array = ImageArray.of(image, channel_axis)
    options, masks = _options(inset=inset, nodata=nodata, range=range), array.masks(mask)
    before, truth = (
        None if each is None else array.companion(each) for each in (original, reference)
    )
    # Enhancing may have made a sparse stain look like alpha, so the original decides.
    array = array.like(before) if before else array
    result = on_scale(array.frames(nodata=options.nodata))
    base = spread_input(before.frames(nodata=options.nodata), options, masks) if before else result
    wanted = on_scale(truth.like(array).frames(nodata=options.nodata)) if truth else None
    found = metrics.measure_all([result], base, wanted, with_inset(masks, result, options.inset))
    return found[0].metrics


def _options(**given: Any) -> CommonOptions:
    """Parse the options of a function that runs no method."""
    return CommonOptions.parse(common(*given), given)


def _enhance(
    method_type: type[methods.Method], image: ArrayLike, channel_axis: ChannelAxis, /, **given: Any
) -> Array:
    method = method_type.parse(**without_image_size(given))
    array = ImageArray.of(image, channel_axis, is_volume=method.needs_stack)
    return array.enhanced(method, array.target(method, given), array.masks(given.get("mask")))
