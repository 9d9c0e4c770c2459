"""The Python functions: arrays in, new arrays out."""

from __future__ import annotations

import inspect
import os
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, ParamSpec, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from heq import arrays
from heq.core.enhance import enhance, spread_input
from heq.core.image.depth import on_scale
from heq.core.image.frame import Array, ColourModel
from heq.core.image.scale import is_dense
from heq.core.image.stack import stacks_by_kind
from heq.core.measure import describe, metrics
from heq.core.methods.base import AnyMethod, Method, RangedMethod
from heq.core.options import AUTO, Option, integer, options_of
from heq.core.prepare import prepare, with_nodata
from heq.core.tone.survey import histograms
from heq.core.tone.target import as_target, channels_of
from heq.errors import UsageError

Keywords = ParamSpec("Keywords")
ChannelAxis = int | Literal["auto"] | None

_IMAGE = """\
image : array_like
    Grey as (rows, columns), or with a last axis of grey and alpha, RGB, RGBA, or five or more
    separate bands. A volume has its slices first. It is not changed.
channel_axis : int or None, optional
    As in scikit-image: the axis of the channels, or None if there is none, as in a grey volume.
    By default it is the last of three or more."""
_RETURNS = """\
ndarray
    Of the image's shape and type, but for the channels that `bands` or space="gray" take away.

Raises
------
ValueError
    For bad options or pixels."""
_EXAMPLE = """\
>>> import heq, numpy as np
>>> image = np.random.default_rng(0).integers(60, 120, (48, 64, 3), dtype=np.uint8)
>>> heq.{call}.shape
(48, 64, 3)"""


class Enhancer(Protocol[Keywords]):
    def __call__(
        self, image: ArrayLike, *args: Keywords.args, **options: Keywords.kwargs
    ) -> Array: ...


def function_for(declaration: Callable[Keywords, Method]) -> Enhancer[Keywords]:
    """The Python function of a declared method, with its name, help and keywords."""
    method_type = cast(type[Method], declaration)
    options = options_of(method_type)

    def function(image: ArrayLike, *, channel_axis: ChannelAxis = "auto", **keywords: Any) -> Array:
        method = method_type(**keywords)
        if problem := method.missing() or (method.takes_own_curve and "apply needs a curve"):
            raise UsageError(problem)
        layout = arrays.Layout.of(image, channel_axis, method.wants_volume)
        method = _loaded(method, layout)
        return layout.joined(enhance(layout.frames(method.bands), method))

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter("image", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
    parameters += [inspect.Parameter(each.name, keyword, default=each.default) for each in options]
    parameters.append(inspect.Parameter("channel_axis", keyword, default="auto"))
    function.__doc__ = _docstring(method_type, options)
    function.__name__ = function.__qualname__ = method_type.name()
    function.__module__ = "heq"
    function.__dict__["__signature__"] = inspect.Signature(parameters)
    return cast(Enhancer[Keywords], function)


def histogram(
    image: ArrayLike,
    *,
    space: str = "ycrcb",
    bins: int | None = None,
    mask: Array | None = None,
    nodata: float | Sequence[float] | None = None,
    bands: Sequence[int] | None = None,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Exact counts of the channel that `space` enhances.

    Parameters
    ----------
    image, space, mask, nodata, bands, channel_axis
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
    layout = arrays.Layout.of(image, channel_axis)
    settings = _loaded(Method(space=space, mask=mask, nodata=nodata, bands=bands), layout)
    (stack,) = prepare(layout.frames(settings.bands), settings)
    channels = [each for _, each in histograms(stack, settings.space)]
    if bins is None:
        bins = len(channels[0].levels) if is_dense(channels[0].dtype) else 256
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
    nodata: float | Sequence[float] | None = None,
    channel_axis: ChannelAxis = "auto",
) -> dict[str, float]:
    """The nine metrics of an enhanced image, as `heq compare` takes them.

    Parameters
    ----------
    image : array_like
        The result to measure. Floats far beyond 0..1 are measured over their own range.
    original : array_like, optional
        What `ambe`, `psnr` and `ssim` refer to, after its `range` is spread over the scale. By
        default it is the image itself.
    reference : array_like, optional
        Ground truth, which takes the original's place for `psnr` and `ssim`.
    range, mask, nodata, channel_axis
        As for `equalize`.

    Returns
    -------
    dict
        mean, std, entropy, ambe, psnr, ssim, emee, ame and contrast.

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
    layout = arrays.Layout.of(image, channel_axis)
    settings = _loaded(RangedMethod(range=range, mask=mask, nodata=nodata), layout)
    before, truth = (
        None if each is None else with_nodata(layout.alike(each).frames(), settings.nodata)
        for each in (original, reference)
    )
    result = on_scale(with_nodata(layout.frames(), settings.nodata))
    base = result if before is None else spread_input(before, settings)
    found = metrics.measure_all([result], base, truth and on_scale(truth), settings.mask or ())
    return dict(found[0].metrics)


def _loaded(method: AnyMethod, layout: arrays.Layout) -> AnyMethod:
    """The method with its arrays and paths in the form that the core takes."""

    def reference(value: object) -> object:
        frames = (other := layout.alike(value)).frames()
        if method.bands and frames[0].model is ColourModel.BANDS:
            frames = other.frames(method.bands)
        stacks = stacks_by_kind(with_nodata(frames, method.nodata))
        return as_target(channels_of(stacks[0], method.space, method.input_range or AUTO))

    readers = {"mask": layout.masks, "reference": reference, "curve": arrays.curves}
    given = {o.name: getattr(method, o.name) for o in options_of(type(method)) if o.rule.is_source}
    paths = [name for name, value in given.items() if isinstance(value, str | os.PathLike)]
    ready: dict[str, Any] = {
        name: readers[name](value)
        for name, value in given.items()
        if value is not None and name not in paths
    }
    method = replace(method, **ready)
    if not paths:
        return method.settled()
    from heq.batch import sources
    from heq.batch.masks import held
    from heq.batch.reader import Reader

    method = sources.load(method, Reader())
    return replace(method, mask=held(method.mask, Reader()))


def _docstring(method: type[Method], options: list[Option]) -> str:
    def entry(each: Option) -> str:
        text = textwrap.fill(each.help, 96, initial_indent="    ", subsequent_indent="    ")
        return f"{each.name} : default {each.default!r}\n{text}"

    flags = [each.split() for each in method.example.split("--")[1:]]
    keywords = [
        f"{k.replace('-', '_')}={v if v[-1].isdigit() and 'x' not in v else repr(v)}"
        for k, v in flags
    ]
    arguments = ", ".join(
        ["image", *([method.python_example] if method.python_example else keywords)]
    )
    sections = {
        "Parameters": "\n".join([_IMAGE, *map(entry, options)]),
        "Returns": _RETURNS,
        "Examples": _EXAMPLE.format(call=f"{method.name()}({arguments})"),
        "References": textwrap.fill(method.paper, 96),
    }
    parts = (f"{name}\n{'-' * len(name)}\n{text}" for name, text in sections.items() if text)
    return "\n\n".join([inspect.getdoc(method) or "", *parts])
