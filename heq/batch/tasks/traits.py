"""The first look that choose takes at each image, to learn which candidates suit the data."""

from typing import NamedTuple

from heq.batch.jobs import Job
from heq.batch.source.opening import Opener
from heq.core.image.frame import ColourModel
from heq.core.methods.auto.treatment import is_photograph
from heq.core.tone.scene.survey import is_finished


class Traits(NamedTuple):
    is_colour: bool
    is_finished: bool
    """False for a sensor's data."""
    is_photograph: bool
    """False for anything grey too, since that may be an X-ray."""


def traits_of(opener: Opener, job: Job) -> Traits | None:
    """None for a label image or a depth map."""
    with opener.open(job.input) as source:
        if source.picture.kept_because:
            return None
        stack = source.stacks[0]
        is_colour = stack.kind.model is ColourModel.RGB
        return Traits(is_colour, is_finished(stack), is_colour and is_photograph(stack))
