"""Refusing a run whose outputs would collide, or replace an input or an earlier result."""

import os
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from typing import Literal

from heq.batch import storage
from heq.batch.inputs.discover import images_in
from heq.batch.jobs import CSV_SUFFIX, Input
from heq.batch.storage import urls
from heq.errors import OutputsExistError, UsageError

Existing = Literal["refuse", "overwrite", "skip", "update"]
"""What to do about outputs that already exist. With "update", `Update` looks at them later."""


def refuse_clashes(
    outputs: Sequence[tuple[Input, str]], read: Iterable[str], existing: Existing
) -> None:
    """Check further outputs, each with its input, against each other and against the disk."""
    refuse_shared_outputs([(source.path, path) for source, path in outputs])
    refuse_overwriting(list(storage.present(path for _, path in outputs)), read, existing)


def same_file_key(paths: Collection[str], folder_of: Callable[[str], str]) -> Callable[[str], str]:
    """Return a key function that is equal for any two of the paths that name one file.

    A file system is asked whether it ignores case only where that makes a difference.
    """
    if len(set(map(str.casefold, paths))) == len(set(paths)):
        return str
    ignores_case = cache(storage.ignores_case)
    return lambda path: path.casefold() if ignores_case(folder_of(path)) else path


def refuse_shared_outputs(outputs: Collection[tuple[str, str]]) -> None:
    """Refuse (input, output) pairs in which an output has two inputs, or is another's folder."""
    fold = same_file_key([path for _, path in outputs], os.path.dirname)
    writers: dict[str, str] = {}
    for source, path in outputs:
        if (first := writers.setdefault(fold(path), source)) != source:
            raise UsageError(f"{first} and {source} would both be written to {path}")
    for nearest, source in {os.path.dirname(path): s for path, s in writers.items()}.items():
        for folder in filter(writers.__contains__, (nearest, *urls.parents(nearest))):
            both = f"the output of {writers[folder]} and the folder for {source}"
            raise UsageError(f"{folder} would be both {both}")


def refuse_overwriting(present: Collection[str], inputs: Iterable[str], existing: Existing) -> None:
    """Of the outputs already `present`, refuse any that is an input or may not be replaced."""
    if not present:
        return
    outputs = {storage.identity(path): path for path in present}
    for identity in map(storage.identity, inputs):
        if identity is not None and (path := outputs.get(identity)):
            raise UsageError(f"{path} is both an input and an output; heq never changes an input")
    if existing == "refuse":
        # The message names an image if it can, though each CSV is listed before its image.
        first = min(present, key=lambda path: path.endswith(CSV_SUFFIX))
        what = f"{first} already exists"
        if len(present) > 1:
            what = f"{len(present):,} output files already exist, such as {first}"
        raise OutputsExistError(what)


def refuse_other_images(output: str, avoid: Sequence[str], read: Iterable[str]) -> None:
    """Where OUTPUT is optional, a folder of images in its place was probably meant as an input.

    The images that the run reads may lie there, and so may any in the folders in `avoid`.
    """
    if not storage.is_folder(output) or any(storage.is_same(output, each) for each in avoid):
        return
    inputs = cache(lambda: set(map(storage.identity, read)))
    for path in images_in(output, avoid):
        if storage.identity(path) not in inputs():
            raise UsageError(
                f"the last argument, {output}, is taken as OUTPUT, but it holds other images, such "
                f"as {path}; to use it as an input, name a new OUTPUT folder after it"
            )


def refuse_file_as_folder(path: str) -> None:
    if not path:
        raise UsageError("the name of an output folder is empty")
    if storage.is_url(path):
        places = [path]
    else:
        places = [path := os.path.normpath(path), *urls.parents(path)]
    nearest = next(filter(None, map(storage.stat, places)), None)
    if nearest is not None and nearest.kind != "folder":
        raise UsageError(
            f"{nearest.path} is a file, but the outputs need a folder; name one instead"
        )
