"""Fitting a curve to some images, to save it or to apply it to others."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from heq.arrays import ChannelAxis, ImageArray, without_image_size
from heq.batch import storage
from heq.core import pipeline
from heq.core.common_options import CommonOptions
from heq.core.image.channels import ChannelView, ColourRange
from heq.core.image.frame import AnyFrame, Array, ColourModel, Frame, Kind, Span
from heq.core.image.stack import PooledStack, Stack, Survey
from heq.core.methods import HINTS, METHODS, Apply, Method
from heq.core.methods.base import GLOBAL, AnyTarget
from heq.core.tone.curve import Curve
from heq.core.tone.record import StackRecord
from heq.core.tone.transform import CurveTransform, Fitted
from heq.errors import UsageError, blaming
from heq.report.histogram_log import HistogramLog
from heq.report.saved_csv import read_curves

_WHY_NO_CURVE = {
    "auto": "its remedies are often more than one curve",
    "apply": "it fits nothing; heq.Transform.load reads a saved curve",
}


def fit(
    method: str,
    images: ArrayLike | Iterable[ArrayLike],
    *,
    channel_axis: ChannelAxis = "auto",
    **options: Any,
) -> Transform:
    """Fit a method with one curve to the pooled histogram of some images, as `--joint` does.

    Parameters
    ----------
    method : str
        The name of a method with one curve, such as "equalize", "bhepl", "match" or "stretch".
    images : array_like, or an iterable of them
        One image, or several of one type and one number of bands, in any sizes. They are counted
        one at a time, in up to three passes. A generator can be read only once, so its images are
        kept in a temporary file meanwhile.
    channel_axis : int or None, optional
        As for `equalize`. The transform remembers it.
    **options
        The keywords of the method's own function, except `exact`, `rolling`, `to_first` and
        `per_frame`.

    Returns
    -------
    Transform

    Raises
    ------
    ValueError
        For a method or option that gives no single curve, and for bad options or pixels.

    Examples
    --------
    >>> import heq, numpy as np
    >>> transform = heq.fit("equalize", [np.uint8([[10, 20]]), np.uint8([[30, 40]])])
    >>> transform(np.uint8([[10, 25, 40]]))
    array([[  0,  85, 255]], dtype=uint8)
    """
    settings = _global_method(method, options)
    with _repeatable(images) as all_images:
        if (image := next(iter(all_images), None)) is None:
            raise UsageError("there are no images to fit to")
        first = ImageArray.of(image, channel_axis)
        masks = first.masks(options.get("mask"))
        stack = _pooled_stack(all_images, first, channel_axis, settings.common, masks)
        transform = pipeline.fit(settings, stack, first.target(settings, options))
        stack = stack.with_fill(transform.fill)
        log = HistogramLog([stack], settings.common, with_csv=True)
        log.add(StackRecord(stack, transform))
    assert isinstance(transform, CurveTransform)
    fitted = _as_plain_values(settings.common, masks, stack.kind, transform)
    axis: ChannelAxis = first.channel_axis if first.is_axis_given else "auto"
    return Transform(b"".join(log.csv(whole_curves=True)), fitted, axis)


class Transform:
    """A fitted curve, which enhances any image of the kind that it was fitted to.

    Get one from `heq.fit` or `Transform.load`. It pickles, so it can go to other processes.

    Examples
    --------
    >>> import heq, numpy as np, pickle
    >>> transform = heq.fit("stretch", np.uint8([[100, 151]]))
    >>> pickle.loads(pickle.dumps(transform))(np.uint8([[90, 110, 200]]))
    array([[  0,  50, 255]], dtype=uint8)
    """

    def __init__(
        self,
        csv: bytes,
        fitted: dict[str, Any] | None = None,
        channel_axis: ChannelAxis = "auto",
        /,
    ) -> None:
        # Stored pickles hold this module's name and these arguments, so neither may change.
        self._csv, self._fitted, self._channel_axis = csv, fitted, channel_axis
        self._method: Method = Apply.parse(curve=csv)
        self._masks: Sequence[AnyFrame] = ()
        if fitted is None:
            self._target: AnyTarget = read_curves(BytesIO(csv))
        else:
            # The CSV rounds the curves of floats, so the fitted ones are used while they are there.
            self._method, self._masks, self._target = _from_plain_values(**fitted)

    def __call__(
        self, image: ArrayLike, *, channel_axis: ChannelAxis = "auto", **size: object
    ) -> Array:
        """Return an enhanced copy of an image. `channel_axis` is by default that of the fit.

        `size` takes the keywords that the Lambda of albumentations passes, and they are ignored.
        """
        for name in without_image_size(size):
            raise TypeError(f"Transform() got an unexpected keyword argument {name!r}")
        axis = self._channel_axis if channel_axis == "auto" else channel_axis
        array = ImageArray.of(image, axis, is_volume=self._options().per_frame)
        return array.enhanced(self._method, self._target, self._masks)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV for `heq apply --curve` or `Transform.load`, replacing any file there.

        A CSV cannot hold a mask, so after a fit with `keep_outside` it serves only `heq.apply`,
        which must be given the mask or inset again.
        """
        with blaming(os.fspath(path), UsageError), storage.together() as drafts:
            drafts.add(os.fspath(path), self._csv)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read any CSV that `heq apply --curve` takes. A bad file is a ValueError."""
        with blaming(os.fspath(path), UsageError):
            transform = cls(storage.read_bytes(os.fspath(path)))
            transform._options()  # This fails if the CSV needs options that it does not hold.
        return transform

    def _options(self) -> CommonOptions:
        return self._method.options_with(self._target)

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self._csv, self._fitted, self._channel_axis)


def _as_plain_values(
    options: CommonOptions, masks: Sequence[AnyFrame], kind: Kind, transform: CurveTransform
) -> dict[str, Any]:
    """A fit as numbers and arrays only, so that no stored pickle depends on a private class."""
    space, colour_range = transform.view
    names = ["nodata", "bands", "median", "wrap"]
    if options.keep_outside and options.inset is not None:
        names.append("inset")
    return {
        "kind": (kind.model.value, kind.bands, kind.dtype.name),
        "options": {name: getattr(options, name) for name in names},
        "masks": [mask.whole().marked() for mask in masks] if options.keep_outside else [],
        "space": space,
        "colour_range": colour_range
        and (*colour_range.source, *colour_range.result, colour_range.steps),
        "curves": [curve and (curve.levels, curve.values) for curve in transform.curves],
        "keep_saturation": transform.keep_saturation,
        "fill": transform.fill,
    }


def _from_plain_values(**values: Any) -> tuple[Method, list[Frame], Fitted]:
    model, bands, type_name = values["kind"]
    kind, ends = Kind(ColourModel(model), bands, np.dtype(type_name)), values["colour_range"]
    masks = [Frame(mask[..., None], ColourModel.GRAY) for mask in values["masks"]]
    keep_outside = bool(masks) or "inset" in values["options"]
    options = CommonOptions(mask=bool(masks), keep_outside=keep_outside, **values["options"])
    colour_range = ends and ColourRange(Span(*ends[:2]), Span(*ends[2:4]), ends[4])
    transform = CurveTransform(
        view=ChannelView(values["space"], colour_range),
        curves=[points and Curve(points[0], points[1], kind.dtype) for points in values["curves"]],
        keep_saturation=values["keep_saturation"],
        fill=values.get("fill", ()),
    )
    return Method(options), masks, Fitted(kind, transform)


def _global_method(name: str, options: dict[str, Any]) -> Method:
    """The method of that name with its options, if together they give a single curve."""
    choices = [each for each, kind in METHODS.items() if kind.family == GLOBAL and kind.can_pool]
    hint = f"fit takes one of the names {', '.join(choices)}"
    if name not in METHODS:
        raise UsageError(f"there is no method {name!r}; {HINTS.get(str(name).lower(), hint)}")
    if name not in choices:
        why = _WHY_NO_CURVE.get(name, "a pixel's result depends on the pixels around it")
        raise UsageError(f"{name} has no single curve, since {why}; {hint}")
    method = METHODS[name].parse(**options)
    if problem := method.common.why_not_joint():
        raise UsageError(f"fit pools images for {name} as --joint does, and {problem}")
    return method


def _pooled_stack(
    images: Iterable[object],
    first: ImageArray,
    channel_axis: ChannelAxis,
    options: CommonOptions,
    masks: Sequence[AnyFrame],
) -> Stack:
    template = first.frames(options.bands, options.nodata)[0].template.first_pixel()

    def survey_each(survey: Survey[Any], arguments: tuple[Hashable, ...]) -> Iterator[list[Any]]:
        for index, image in enumerate(images):
            with blaming(f"image {index}", UsageError):
                (stack,) = ImageArray.of(image, channel_axis).like(first).stacks(options, masks)
                if stack.kind != template.kind:
                    raise UsageError(f"it is {stack.kind}, but image 0 is {template.kind}")
                yield survey(stack, *arguments)

    return PooledStack([template], [0], survey_each=survey_each)


@contextmanager
def _repeatable(images: Any) -> Iterator[Iterable[object]]:
    """The images as something that can be iterated more than once."""
    if _is_one_image(images):
        yield [images]
    elif not isinstance(images, Iterator):
        yield images
    else:
        with tempfile.TemporaryFile() as file:
            yield _Spool(images, file)


def _is_one_image(images: Any) -> bool:
    """True for an array, a Pillow image or a list of rows, and False for a collection of those."""
    if isinstance(images, list | tuple):
        return bool(images) and np.ndim(images[0]) == 1
    is_array = hasattr(images, "__array__") or hasattr(images, "__array_interface__")
    is_collection = hasattr(images, "__iter__") or hasattr(images, "__getitem__")
    return is_array or isinstance(images, str) or not is_collection


class _Spool:
    """Keeps the items of an iterator in a file, so that they can be read again."""

    def __init__(self, items: Iterator[object], file: IO[bytes]) -> None:
        self._file, self._count = file, 0
        for item in items:
            pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
            self._count += 1

    def __iter__(self) -> Iterator[object]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))
