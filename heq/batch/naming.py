"""The names of outputs, which follow their inputs unless a change of format makes two collide."""

import os
from collections import Counter
from collections.abc import Sequence

from heq.batch import storage
from heq.batch.clashes import same_file_key
from heq.batch.jobs import EnhanceJob, Input, Result
from heq.formats.catalogue import PNG, by_extension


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


def extension_of(path: str) -> str:
    return os.path.splitext(path)[1][1:]


def failing_doubtful_skips(
    results: list[Result], jobs: Sequence[EnhanceJob], format_: str | None
) -> list[Result]:
    """Fail each skipped input whose output may be the result of another file.

    Once a.png joins an a.gif that was converted, the GIF's output is a.gif.png. Then a.png is in
    doubt if that file is missing, or has been made since and holds the same bytes.
    """
    renamed = {}
    for job in jobs:
        longer, usual = f"{job.input.relative}.{job.extension}", output_name(job.input, format_)
        if longer != usual and job.output.endswith(longer):
            renamed[job.output.removesuffix(longer) + usual] = job

    def checked(result: Result) -> Result:
        output = result.output or ""
        if result.status != "skipped" or (rival := renamed.get(output)) is None:
            return result
        if storage.is_file(rival.output) and not _same_bytes(rival.output, output):
            return result
        cause = f"{output} may be the result of {rival.input.path}; delete it, and run again"
        return result._replace(status="failed", error=cause)

    return list(map(checked, results))


def _same_bytes(first: str, second: str) -> bool:
    sizes = {entry and entry.size for entry in map(storage.stat, (first, second))}
    return len(sizes) == 1 and storage.read_bytes(first) == storage.read_bytes(second)
