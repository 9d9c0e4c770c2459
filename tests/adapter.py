"""The one place where tests reach into the pipeline, for what the public functions do not show."""

import io

import numpy as np

from heq.batch.tasks.ledger import Ledger
from heq.core.enhance import enhance
from heq.core.image.frame import ColourModel, Frame
from heq.core.methods import METHODS
from heq.core.prepare import prepare
from heq.report.saved_csv import read_curves
from tests.pictures import NEEDS


def frames_of(*planes, **more):
    """A frame for each array: grey, or RGB if it has three bands."""
    arrays = [np.atleast_3d(each).copy() for each in planes]
    models = {1: ColourModel.GRAY, 3: ColourModel.RGB}
    return [Frame(each, models.get(each.shape[2], ColourModel.BANDS), **more) for each in arrays]


def method_named(name, **options):
    if isinstance(options.get("curve"), bytes):
        options["curve"] = read_curves(io.BytesIO(options["curve"]))
    return METHODS[name](**NEEDS.get(name, {}) | options).settled()


class Run:
    """A method run on frames as a command runs it. Lazy frames give lazy results."""

    def __init__(self, name, frames, **options):
        method = method_named(name, **options)
        stacks = prepare(frames, method)
        self._log = Ledger(method, stacks, with_csv=True)
        self.records = []
        self.frames = enhance(frames, method, self._add, stacks=stacks)

    def _add(self, outcome):
        self.records += outcome.changes
        self._log.record(outcome)

    @property
    def pixels(self):
        (frame,) = self.frames
        return frame.pixels

    def details(self):
        return self._log.details()

    def csv(self):
        return b"".join(self._log.csv())
