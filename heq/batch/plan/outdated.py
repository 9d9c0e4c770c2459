"""Finding the side files that an earlier run gave an output, which must go when it is replaced."""

from collections.abc import Callable, Collection, Iterable, Iterator

from heq.batch import storage
from heq.batch.inputs import sidecars
from heq.batch.jobs import CSV_SUFFIX, PLOT_SUFFIX, Job

# Any file may own the .prj of its stem, as a shapefile or a grid does, except for annotations.
_ANNOTATIONS = (".txt", ".json", ".csv")


def with_outdated(
    jobs: list[Job],
    root: str,
    csv_dir: str | None,
    spared: Iterable[str],
    may_remove: Callable[[str], bool],
) -> list[Job]:
    """Give each job its `outdated` files, sparing the paths that the run reads or copies to."""
    found = _own_georeferencing({job.output for job in jobs})
    unwritten = {job.output: list(_unwritten(job, root, csv_dir)) for job in jobs}
    present = set(storage.present(path for paths in unwritten.values() for path in paths))
    for output, paths in unwritten.items():
        found[output] += filter(present.__contains__, paths)
    in_use = set(map(storage.identity, spared)) - {None} if any(found.values()) else set()

    def outdated(job: Job) -> tuple[str, ...]:
        own = filter(may_remove, found[job.output])
        return tuple(path for path in own if storage.identity(path) not in in_use)

    return [job._replace(outdated=outdated(job)) if found[job.output] else job for job in jobs]


def _own_georeferencing(outputs: Collection[str]) -> dict[str, list[str]]:
    """The world files and the like of each output, except those that another file shares."""
    index, others = sidecars.SidecarIndex(outputs), []
    for path in (entry.path for entry in storage.siblings(outputs)):
        if sidecars.may_be_side_file(path):
            index.add(path)
        elif path not in outputs and not path.lower().endswith(_ANNOTATIONS):
            others.append(path)
    shared = {path for other in others for path in index.of(other)}
    return {
        image: [p for p in index.of(image) if p not in shared and sidecars.is_surely_of(p, image)]
        for image in outputs
    }


def _unwritten(job: Job, root: str, csv_dir: str | None) -> Iterator[str]:
    """Where a CSV or plot of the job's output may lie, other than where the job writes one."""
    has_own_tree = csv_dir is not None and not storage.is_same(csv_dir, root)
    name = job.output.removeprefix(storage.join(root, ""))
    for suffix, written in ((CSV_SUFFIX, job.csv), (PLOT_SUFFIX, job.plot)):
        if has_own_tree or written is None:
            yield job.output + suffix
        if csv_dir and has_own_tree and written is None:
            yield storage.join(csv_dir, name) + suffix
