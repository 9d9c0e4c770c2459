"""Everything that a job's result depends on, as one hash. No pixels are read for it."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import asdict
from functools import cache
from typing import Any, NamedTuple

from heq import __version__
from heq.batch import storage
from heq.batch.inputs.discover import Partners, Selection
from heq.batch.jobs import CSV_SUFFIX, Input, Job
from heq.batch.sets.grouping import Grouping
from heq.batch.source.targets import NamedFiles
from heq.batch.storage import urls
from heq.core.methods import Method
from heq.core.options import Option
from heq.core.tone.target import TargetShape
from heq.formats.catalogue import Encoding


class Recipe(NamedTuple):
    """The options that affect outputs. Those that choose files show in each job's paths."""

    method: Method
    named: NamedFiles
    encoding: Encoding
    grouping: Grouping
    keep_dates: bool


class Digest(NamedTuple):
    text: str
    unknown: str | None
    """A file that the job depends on, and whose changes cannot be seen."""
    members: Sequence[Input] = ()
    """The files that are counted for the job, if it is part of a set."""
    with_all_inputs: str | None = None
    """Along time, a digest that also changes with any other input of the run."""

    def to_record(self, labels: Container[str]) -> str:
        """A window skips the run's `labels`, so one that has any reaches beyond `members`."""
        if self.with_all_inputs and labels and any(each.path in labels for each in self.members):
            return self.with_all_inputs
        return self.text


def namer(root: str) -> Callable[[str], str]:
    """Return a function that names a path alike from any current folder: relative to `root`."""

    @cache
    def folder_name(folder: str) -> str:
        if storage.is_url(folder):
            top = urls.canonical(root) if storage.is_url(root) else ""
            return urls.without_login(f"{urls.canonical(folder)}/".removeprefix(f"{top}/"))
        name = os.path.realpath(folder)
        if not storage.is_url(root):
            start = os.path.realpath(root)
            on_same_drive = os.path.splitdrive(name)[0] == os.path.splitdrive(start)[0]
            name = os.path.relpath(name, start) if on_same_drive else name
        return "" if name == "." else os.path.join(name, "").replace(os.sep, "/")

    def name_of(path: str) -> str:
        name = os.path.basename(path)
        return folder_name(path[: len(path) - len(name)]) + name

    return name_of


def changed_options(method: Method) -> dict[str, Any]:
    """The options that differ from their defaults, in one spelling for each value."""

    def default(option: Option) -> Any:
        return None if option.default is None else _canonical(option.rule.parse(option.default))

    values = (
        (o, _canonical(getattr(method if hasattr(method, o.name) else method.common, o.name)))
        for o in method.options()
    )
    return {option.name: value for option, value in values if value != default(option)}


def digests(
    jobs: Sequence[Job],
    everything: Sequence[Input],
    recipe: Recipe,
    name_of: Callable[[str], str],
) -> list[Digest]:
    """The digest of each job. `everything` has the images of all shards, if they form sets."""
    method, mask = recipe.method, recipe.named.mask
    masks = Partners(mask, Selection()) if mask and storage.is_folder(mask) else None
    shared = list((recipe.named._replace(mask=None) if masks else recipe.named).all_files())

    def beside(source: Input) -> list[str]:
        """The files that are read with an image's pixels."""
        own_mask = masks and masks.find(source)
        own_curve = method.reads_own_csv and source.path + CSV_SUFFIX
        return [path for path in (own_mask, own_curve) if path]

    def needed(job: Job) -> list[str]:
        if job.is_copy:
            return [job.input.path]
        side_files = [*(c.origin for c in job.copies), *(c.path for c in job.companions)]
        return [job.input.path, *beside(job.input), *side_files]

    groups = list(recipe.grouping.dependencies(everything, method.common))
    inputs = [*(job.input for job in jobs), *(everything if groups else ())]
    needs = list(map(needed, jobs))
    further = [*shared, *(path for paths in needs for path in paths[1:])]
    further += [path for each in everything for path in beside(each)] if groups else []
    versions = _versions(inputs, further)

    # The same file gives another result once it may be labels or a depth map.
    versions |= {e.path: f"{versions[e.path]} {e.may_be}" for e in inputs if versions.get(e.path)}

    def digest(start: Digest, paths: Sequence[str]) -> Digest:
        state = (f"{name_of(path)}\0{versions.get(path)}" for path in paths)
        unknown = next((path for path in paths if versions.get(path) == ""), start.unknown)
        return Digest(_hash([start.text, *state]), unknown, start.members)

    coding = {name: value for name, value in asdict(recipe.encoding).items() if value}
    of_copies = Digest(repr((__version__, recipe.keep_dates)), None)
    settings = (
        of_copies.text,
        method.name(),
        changed_options(method),
        coding,
        recipe.grouping.joint,
    )
    of_images = digest(Digest(repr(settings), None), shared)
    own = {job.input.path for job in jobs}
    of_set: dict[str, Digest] = {}
    for members, served in groups:
        if wanted := own.intersection(each.path for each in served):
            paths = [path for each in members for path in (each.path, *beside(each))]
            found = digest(of_images._replace(members=members), paths)
            of_set.update(dict.fromkeys(wanted, found))
    own_digests = [
        digest(of_copies if job.is_copy else of_set.get(paths[0], of_images), paths)
        for job, paths in zip(jobs, needs, strict=True)
    ]
    if not method.common.is_along_time:
        return own_digests
    of_all = digest(of_images, sorted(p for each in everything for p in (each.path, *beside(each))))
    return [each._replace(with_all_inputs=_hash([each.text, of_all.text])) for each in own_digests]


def _versions(inputs: Sequence[Input], further: Sequence[str]) -> dict[str, str]:
    """The version of each file that exists, which is empty if it cannot be told."""
    versions = {
        each.path: each.version if each.data is None else hashlib.sha256(each.data).hexdigest()
        for each in inputs
    }
    paths = dict.fromkeys([*versions, *further])
    found = storage.describe(path for path in paths if not versions.get(path))
    return versions | {path: entry.version for path, entry in found.items()}


def _canonical(value: Any) -> Any:
    if isinstance(value, TargetShape):
        return (value.name, tuple(map(float, value.numbers)))
    # The order of names, such as the faults of --mend, has no meaning.
    is_names = isinstance(value, tuple) and all(isinstance(each, str) for each in value)
    return sorted(value) if is_names else value


def _hash(parts: Iterable[str]) -> str:
    text = "\0".join(parts).encode("utf-8", "surrogatepass")
    return hashlib.blake2b(text, digest_size=12).hexdigest()
