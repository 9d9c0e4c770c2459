"""What the enhancing commands do with one file."""

from heq.batch.jobs import Job
from heq.batch.output.writing import Writer, Written, remarks
from heq.batch.plan.naming import check_default_format
from heq.batch.source.opening import Opener
from heq.core.pipeline import enhance, fit, split_frames
from heq.formats import codec
from heq.report.histogram_log import HistogramLog


def enhance_file(opener: Opener, writer: Writer, job: Job) -> Written:
    """Open, enhance and write one file. Its outputs appear together at the end, or not at all."""
    may_copy = writer.may_copy(opener.method)
    with (
        job.drafts() as drafts,
        opener.open(
            job.input,
            job.neighbours,
            whole=not codec.can_stream(job.extension),
            keep_original=may_copy,
            in_place=not (job.plot or may_copy),  # Both need the pixels as they were.
        ) as source,
    ):
        check_default_format(job, source.picture)
        if writer.encoding.strip and source.picture.metadata.orientation != 1:
            opener.reader.check_whole(source.picture)  # Without its tag, it has to be turned.
        source.refuse_blank_result()
        log = HistogramLog(
            source.stacks, source.options, with_csv=bool(job.csv), with_plot=bool(job.plot)
        )
        frames = enhance(source.stacks, source.method, source.target, log)
        return writer.write(job, source, frames, log, drafts)


def diagnose_file(opener: Opener, job: Job) -> Written:
    """The dry run of `auto`, which opens a file and fits to it, but writes nothing."""
    with opener.open(job.input, whole=not codec.can_stream(job.extension)) as source:
        check_default_format(job, source.picture)
        source.refuse_blank_result()
        log = HistogramLog(source.stacks, source.options)
        for whole in source.stacks:
            for stack, target in split_frames(whole, source.options, source.target):
                log.add_details(stack, fit(source.method, stack, target))
        return Written(*remarks(source, log))
