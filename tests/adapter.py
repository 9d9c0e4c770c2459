"""The one place where tests reach into the pipeline, for what the public functions do not show."""

import io

import numpy as np

from heq.batch.jobs import Input
from heq.batch.source.opening import Opener
from heq.batch.source.reader import Reader
from heq.core.image.frame import ColourModel, Frame
from heq.core.image.stack import Stack
from heq.core.methods import METHODS
from heq.core.options import AUTO
from heq.core.pipeline import enhance
from heq.core.tone.target import as_target, reference_histograms
from heq.formats.catalogue import TIFF
from heq.formats.picture import Picture
from heq.report.histogram_log import HistogramLog
from heq.report.saved_csv import read_curves
from tests.pictures import NEEDS


def frames_of(*planes, **more):
    """A frame for each array: grey, or RGB if it has three bands."""
    arrays = [np.atleast_3d(each).copy() for each in planes]
    models = {1: ColourModel.GRAY, 3: ColourModel.RGB}
    return [Frame(each, models.get(each.shape[2], ColourModel.BANDS), **more) for each in arrays]


def target_of(options, parsed):
    """A curve may be given as the bytes of a CSV, and a reference as frames."""
    if isinstance(frames := options.get("reference"), list):
        stack = Stack(frames, [0])
        return as_target(reference_histograms(stack, parsed.space, parsed.range or AUTO))
    return read_curves(io.BytesIO(options["curve"])) if "curve" in options else None


class Prepared:
    """A method with its target, and the stacks of some frames, as if they were those of a TIFF."""

    def __init__(self, name, frames, **options):
        needs = {} if "reference" in options else NEEDS.get(name, {})
        method = METHODS[name].parse(**needs | options)
        opener = Opener(method, Reader(), target=target_of(options, method.common))
        source = opener.source_of(Picture(frames, TIFF), Input("", ""), options.get("mask") or ())
        self.method, self.target, self.options = source.method, source.target, source.options
        self.stacks = source.stacks


class _KeepingLog(HistogramLog):
    records = ()

    def add(self, record):
        super().add(record)
        self.records = [*self.records, *record.channels]


class Run(Prepared):
    """A method run on frames as a command runs it. Lazy frames give lazy results."""

    def __init__(self, name, frames, **options):
        super().__init__(name, frames, **options)
        self._log = _KeepingLog(self.stacks, self.options, with_csv=True)
        self.frames = enhance(self.stacks, self.method, self.target, self._log)

    @property
    def records(self):
        return self._log.records

    @property
    def pixels(self):
        (frame,) = self.frames
        return frame.pixels

    def details(self):
        return self._log.details()

    def csv(self):
        return b"".join(self._log.csv())
