"""Making sure that --skip-existing goes on with the same set that it began.

Nothing records what that set was. But equal inputs give equal bytes, so the finished files are made
again and compared.
"""

import random
from collections.abc import Callable, Iterable, Sequence

from heq.batch.jobs import Failure, Job
from heq.batch.sets.grouping import Series
from heq.core.common_options import CommonOptions
from heq.core.tone.along_time import window_around
from heq.errors import UsageError

# Of more finished files than this, only a sample is made again.
_SAMPLE_SIZE = 1000


def checks(
    finished: Sequence[Job], todo: Sequence[Job], sequences: list[Series], options: CommonOptions
) -> list[Job]:
    """The sample, the last job, and under --rolling the jobs near one that is due."""
    names = [job.input.relative for job in finished]
    chosen = {*random.Random(0).sample(names, min(len(names), _SAMPLE_SIZE)), names[-1]}
    due = {job.input.relative for job in todo}
    for series in sequences if options.rolling else ():
        for index, own in enumerate(series):
            if any(each.relative in due for each in own):
                near = window_around(index, len(series), options)
                chosen.update(each.relative for n in near for each in series[n])
    checked = (job for job in finished if job.input.relative in chosen)
    return [job._replace(is_check=True, plot=None) for job in checked]


def refuse_if_changed(
    outcomes: Iterable[tuple[Job, object]], on_checked: Callable[[], None]
) -> None:
    for job, outcome in outcomes:
        on_checked()
        if isinstance(outcome, Failure):
            raise UsageError(
                f"the set or the options have changed since {job.output} was made "
                f"({outcome.cause}); do the whole set again with --overwrite"
            )
