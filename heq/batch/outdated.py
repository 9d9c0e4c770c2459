"""Finding the side files that an earlier run gave an output, which must go when it is replaced."""

from collections.abc import Collection, Iterable, Iterator

from heq.batch import sidecars, storage
from heq.batch.jobs import CSV_SUFFIX, PLOT_SUFFIX, EnhanceJob
from heq.formats.catalogue import by_extension


def with_outdated(
    jobs: list[EnhanceJob], root: str, csv_dir: str | None, spared: Iterable[str]
) -> list[EnhanceJob]:
    """Give each job that may replace its output that output's `outdated` files.

    `spared` has the paths that the run reads or copies to, which are never among them.
    """
    if not (replacing := {job.output: job for job in jobs if job.output in job.replaces}):
        return jobs
    found = _own_georeferencing(replacing)
    unwritten = {job.output: list(_unwritten(job, root, csv_dir)) for job in replacing.values()}
    present = set(storage.present(path for paths in unwritten.values() for path in paths))
    for output, paths in unwritten.items():
        found.setdefault(output, []).extend(filter(present.__contains__, paths))
    if not any(found.values()):
        return jobs
    in_use = set(map(storage.identity, spared)) - {None}
    return [
        job._replace(outdated=tuple(p for p in own if storage.identity(p) not in in_use))
        if (own := found.get(job.output))
        else job
        for job in jobs
    ]


def _own_georeferencing(outputs: Collection[str]) -> dict[str, list[str]]:
    """The world files and the like of each output that exists, unless another file shares them."""
    index, owners = sidecars.SidecarIndex(outputs), set()
    for entry in storage.siblings(outputs):
        index.add(entry.path)
        if by_extension(entry.path) or entry.path.lower().endswith(".shp"):
            owners.add(entry.path)
    shared = {path for other in owners.difference(outputs) for path in index.of(other)}
    return {
        image: [p for p in index.of(image) if p not in shared and sidecars.is_surely_of(p, image)]
        for image in owners.intersection(outputs)
    }


def _unwritten(job: EnhanceJob, root: str, csv_dir: str | None) -> Iterator[str]:
    """Where a CSV or plot of the job's output may lie, other than where the job writes one."""
    has_own_tree = csv_dir is not None and not storage.is_same(csv_dir, root)
    name = job.output.removeprefix(storage.join(root, ""))
    for suffix, written in ((CSV_SUFFIX, job.csv), (PLOT_SUFFIX, job.plot)):
        if has_own_tree or written is None:
            yield job.output + suffix
        if csv_dir and has_own_tree and written is None:
            yield storage.join(csv_dir, name) + suffix
