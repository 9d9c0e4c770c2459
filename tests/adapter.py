"""The one place where tests reach into the pipeline, for what the public functions do not show."""

import io

import numpy as np

from heq.core.image.frame import ColourModel, Frame
from heq.core.image.stack import Stack
from heq.core.methods import METHODS
from heq.core.options import RANGE
from heq.core.pipeline import apply, stacks_of
from heq.core.streaming import collect_frames
from heq.core.tone.record import StackRecord
from heq.core.tone.target import as_target, reference_histograms
from heq.report.histogram_log import HistogramLog
from heq.report.saved_csv import read_curves
from tests.pictures import NEEDS


def frames_of(*planes, **more):
    """A frame for each array: grey, or RGB if it has three bands."""
    arrays = [np.atleast_3d(each).copy() for each in planes]
    models = {1: ColourModel.GRAY, 3: ColourModel.RGB}
    return [Frame(each, models.get(each.shape[2], ColourModel.BANDS), **more) for each in arrays]


def method_named(name, **options):
    """A curve may be given as the bytes of a CSV, and a reference as frames."""
    if isinstance(frames := options.get("reference"), list):
        space, range_ = options.get("space", "ycrcb"), RANGE.parse(options.get("range", "auto"))
        named = reference_histograms(Stack(frames, [0]), space, range_)
        options |= {"reference": as_target(named), "target": None}
    method = METHODS[name].parse(**NEEDS.get(name, {}) | options)
    if isinstance(csv := options.get("curve"), bytes):
        return method.with_curves(read_curves(io.BytesIO(csv)))
    return method


class Run:
    """A method run on frames as a command runs it. Lazy frames give lazy results."""

    def __init__(self, name, frames, **options):
        self._method, self._records = method_named(name, **options), {}
        stacks = stacks_of(frames, self._method.common)
        self._log = HistogramLog(stacks, self._method.common, with_csv=True)
        self.frames = collect_frames(self._enhanced_chunks, stacks, self._method.common)

    def _enhanced_chunks(self, stacks):
        for stack in stacks:
            transform = self._method.fit(stack)
            record = StackRecord(stack, transform)
            for chunk, result in apply(transform, stack):
                record.count(chunk, result)
                yield result
            self._log.add(record)
            self._records.setdefault(stack.numbers[0], record)

    @property
    def records(self):
        return [channel for record in self._records.values() for channel in record.channels]

    @property
    def pixels(self):
        (frame,) = self.frames
        return frame.pixels

    def details(self):
        return self._log.details()

    def csv(self):
        return b"".join(self._log.csv())
