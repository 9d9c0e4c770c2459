"""Every run is three steps, at every depth and for every method.

Survey: each piece of an image answers questions, mostly with histograms. The answers are small,
and add up over pieces, frames and files.
Fit: the method turns a survey into a mapping, which is a range and curves, and holds no pixels.
Apply: the mapping changes a piece, and needs nothing of the rest of the image.

Features differ only in what is added up. `enhance.py` arranges that for the frames of a picture.

Three files take a colour photograph through `equalize`:
1. `tone/survey.py` counts its brightness, Y. The method calls `survey_of` with its space and range.
2. `methods/equalize.py` makes a curve of the counts. Its `fit`, which it inherits, calls `curve`
   for each channel that has more than one level, and wraps the curves in a `Mapping`.
3. `image/view.py` takes Y out of the pixels, and puts the new Y back.
"""

from functools import partial

from heq.core.image.frame import Array
from heq.core.image.stack import Chunk, Surveyable
from heq.core.methods.base import Method
from heq.core.tone.curve import Curve
from heq.core.tone.mapping import Mapping, Painted
from heq.core.tone.survey import Survey, own_scale


def survey(method: Method, stack: Surveyable) -> Survey:
    """The range, and the histogram of each channel that the method is to change.

    A band's range folds into its curve. Colour is spread by its range first, and its one channel
    is counted after that. For 8 bits, the automatic range is the whole scale and changes nothing.
    """
    found = method.survey(stack)
    if found.view.levels is not None and method.is_done_with(found):
        # Colour that is left as it is must not be spread either.
        return found._replace(view=found.view._replace(levels=own_scale(stack)))
    return found


def fit(method: Method, stack: Surveyable) -> Mapping:
    """The method's mapping for a scene: one frame, a stack, or a whole set of files."""
    return method.fit(survey(method, stack))


def apply(mapping: Mapping, chunk: Chunk) -> Painted:
    """The enhanced piece. Where the mapping has a margin, the piece must include it."""
    if mapping.paint is not None:
        return mapping.paint(chunk)
    channels = mapping.view.channels(chunk)
    new_channels = [
        None if curve is None else partial(_mapped, curve, channel.plane)
        for curve, channel in zip(mapping.curves or (), channels, strict=True)
    ]
    return Painted(mapping.view.put(chunk, new_channels, mapping.keep_saturation))


def _mapped(curve: Curve, plane: Array, rows: slice) -> Array:
    return curve(plane[rows])
