"""The names of outputs, which follow their inputs unless a change of format makes two collide."""

import os
from collections import Counter
from collections.abc import Sequence

from heq.batch.jobs import Input, Job
from heq.batch.plan.clashes import same_file_key
from heq.errors import ImageError
from heq.formats.catalogue import HEIF, JPEG, PNG, by_extension
from heq.formats.picture import AnyPicture


def output_names(inputs: Sequence[Input], format_: str | None, output: str = ".") -> list[str]:
    """The output paths, relative to `output`.

    Where two would collide, a converted file keeps its old extension too, as in a.jpg.png.
    """
    names = [output_name(source, format_) for source in inputs]
    fold = same_file_key(names, lambda name: output)
    while len(set(map(fold, names))) < len(names):
        uses = Counter(map(fold, names))
        longer = [
            name
            if name == source.relative or uses[fold(name)] == 1
            else f"{source.relative}.{extension_of(name)}"
            for source, name in zip(inputs, names, strict=True)
        ]
        if longer == names:
            break
        names = longer
    return names


def output_name(source: Input, format_: str | None) -> str:
    stem, dotted = os.path.splitext(source.relative)
    named = by_extension(dotted)
    if format_ is None and named is not None and named.writable:
        return source.relative
    extension = format_ or source.extension or (named or PNG).extension
    # What follows the last dot of a DICOM name is often part of its identifier.
    return f"{stem if named else source.relative}.{extension}"


def check_default_format(job: Job, picture: AnyPicture) -> None:
    """Fail a HEIC that JPEG would spoil, since its output was named before it was opened."""
    if job.is_format_asked or picture.format is not HEIF or by_extension(job.name) is not JPEG:
        return
    is_transparent = picture.frames[0].template.alpha is not None
    if is_transparent or picture.compression.lossless:
        raise ImageError(
            f"it is {'transparent' if is_transparent else 'lossless'}, but HEIC is written as "
            "JPEG; use --format png, or --format jpg to accept the loss"
        )


def extension_of(path: str) -> str:
    return os.path.splitext(path)[1][1:]


def renamed_jobs(jobs: Sequence[Job], format_: str | None) -> dict[str, Job]:
    """The jobs whose outputs got longer names, by the path that each would otherwise have."""
    found = {}
    for job in jobs:
        longer, usual = f"{job.input.relative}.{job.extension}", output_name(job.input, format_)
        if longer != usual and job.output.endswith(longer):
            found[job.output.removesuffix(longer) + usual] = job
    return found
