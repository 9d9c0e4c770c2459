"""Deciding which jobs are out of date, and recording those that are done."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from heq import __version__
from heq.batch import storage
from heq.batch.inputs import shards
from heq.batch.jobs import Input, Job, Result
from heq.batch.plan.clashes import refuse_overwriting
from heq.batch.plan.planning import Plan
from heq.batch.sets.counting import LeftOut
from heq.batch.source.reader import Reader
from heq.batch.storage import Entry, urls
from heq.batch.update.digests import Digest, Recipe, digests, namer
from heq.batch.update.record import Output, Record, Run
from heq.errors import HeqError

# Finished jobs are recorded at intervals of this share of the run so far, within these seconds.
# So a kill costs little work, and a long run still leaves few parts.
_SAVE_SHARE, _SAVE_SECONDS = 0.05, (0.1, 60.0)


class Update:
    """Narrows a plan to the jobs that are due, and records the results of the new `plan`.

    Nothing is written before `begin`. Leaving a `with` block saves what is not yet recorded.
    """

    def __init__(
        self,
        plan: Plan,
        recipe: Recipe,
        reader: Reader,
        shard: tuple[int, int],
        *,
        command: str,
        overwrite: bool,
    ) -> None:
        self._root, self._shard, self._reader = plan.folders[0], shard, reader
        self._overwrite, self._name = overwrite, namer(self._root)
        jobs = [*plan.todo, *plan.to_copy]
        found = digests(jobs, plan.everything, recipe, self._name)
        self._digests = {job.output: each for job, each in zip(jobs, found, strict=True)}
        # A run lists a file before it writes it. So the record, if it is read second, has all that
        # another shard had written when the files were looked at.
        self._present = storage.describe(path for job in jobs for path in _written_by(job))
        self._record = Record(self._root, plan.permissions)
        self._writers = Counter(n for each in self._record.outputs.values() for n in each.files)
        self._earlier = dict(self._record.outputs)
        self._readable: dict[str, bool] = {}
        self._in_the_way: list[str] = []
        """The files that exist where a job that is not up to date would write."""
        self._early = list(plan.early_results)
        todo, to_copy = list(self._due(plan.todo)), list(self._due(plan.to_copy))
        refuse_overwriting(self._in_the_way, plan.read(), "update")
        self.plan = replace(plan, todo=todo, to_copy=to_copy, early_results=self._early)
        self._jobs = {job.output: job for job in (*todo, *to_copy)}
        self._dropped: set[str] = set()
        self.plan.orphans = self._count_orphans(jobs)
        self.plan.warnings = [*plan.warnings, *self._warnings()]
        self._left_out = LeftOut({}, set())
        now = datetime.now(UTC).isoformat(timespec="seconds")
        self._run = Run(self._record.new_name(), now, __version__, urls.without_login(command))
        self._unsaved: list[Result] = []
        self._started = self._next_save = time.monotonic()

    def _warnings(self) -> Iterator[str]:
        for path, cause in self._record.damage.items():
            yield (
                f"the record {path} is damaged: {cause}; the rest of it is used, and outputs that "
                "it no longer lists stay as they are unless you add --overwrite"
            )
        if unknown := list(dict.fromkeys(d.unknown for d in self._digests.values() if d.unknown)):
            more = f" and {len(unknown) - 1:,} more" if unknown[1:] else ""
            yield (
                f"no date or ETag is known for {unknown[0]}{more}, so what depends on "
                f"{'them' if more else 'it'} is done on every run"
            )

    def may_remove(self, path: str) -> bool:
        """True for a side file that is heq's own, and for overviews, which show the old pixels."""
        return self._overwrite or self._name(path) in self._writers or path.endswith(".ovr")

    def begin(self, left_out: LeftOut) -> None:
        """List the files that will be written, so that after a kill they are known as heq's own.

        `left_out` may grow during the run.
        """
        self._left_out = left_out
        if self._jobs:
            self._record.runs[self._run.run] = self._run
            begun = (
                self._output(job, "", dict.fromkeys(_written_by(job), ""))
                for job in self._jobs.values()
            )
            self._record.add(begun, self._run.run)

    def record(self, result: Result) -> None:
        self._unsaved.append(result)
        if (now := time.monotonic()) >= self._next_save:
            self._save()
            least, most = _SAVE_SECONDS
            wait = min(max((now - self._started) * _SAVE_SHARE, least), most)
            self._next_save = time.monotonic() + wait

    def __enter__(self) -> Update:
        return self

    def __exit__(self, error_type: object, *error: object) -> None:
        if error_type is None:
            self._save()
            self._record.compact(self._is_own, self._dropped)
        else:
            with suppress(HeqError, OSError):
                self._save()

    def _due(self, jobs: Iterable[Job]) -> Iterator[Job]:
        """Yield the jobs to do. Each of the others gets its result."""
        for job in jobs:
            files = {self._name(path): self._present.get(path) for path in _written_by(job)}
            known = self._earlier.get(self._name(job.output))
            foreign = [e.path for name, e in files.items() if e and name not in self._writers]
            if known and not foreign and self._is_current(known, self._digests[job.output], files):
                self._early.append(Result.of(job, "skipped"))
                continue
            self._in_the_way += (entry.path for entry in files.values() if entry)
            if foreign and not self._overwrite:
                cause = f"{foreign[-1]} exists, but the record does not list it; add --overwrite"
                self._early.append(Result.of(job, "failed", cause))
            else:
                yield job._replace(replaces=tuple(filter(self._present.__contains__, job.files)))

    def _is_current(self, known: Output, digest: Digest, files: dict[str, Entry | None]) -> bool:
        is_same = known.digest in (digest.text, digest.with_all_inputs)
        if digest.unknown or not is_same or not files[known.output]:
            return False
        for name, entry in files.items():
            # Either of two images may have been the last to copy a side file that they share.
            is_shared = entry and name != known.output and self._writers[name] > 1
            if not is_shared and known.files.get(name) != _version(entry):
                return False
        # A member may have become readable without a new date, as after chmod.
        members = digest.members if known.without else ()
        return not any(self._name(m.path) in known.without and self._can_read(m) for m in members)

    def _can_read(self, source: Input) -> bool:
        if source.path not in self._readable:
            self._readable[source.path] = False
            with suppress(HeqError, OSError), self._reader.open(source):
                self._readable[source.path] = True
        return self._readable[source.path]

    def _save(self) -> None:
        results, self._unsaved = self._unsaved, []
        done, outputs = [], []
        for result in results:
            if (job := self._jobs.get(result.output or "")) is None:
                continue
            if result.status == "ok":
                done.append(job)
            elif earlier := self._earlier.get(self._name(job.output)):
                # A job that fails writes nothing, so its earlier output is still as recorded.
                outputs.append(earlier)
            else:
                self._dropped.add(self._name(job.output))
        present = storage.describe(path for job in done for path in _written_by(job))
        for job in done:
            versions = {path: _version(present.get(path)) for path in _written_by(job)}
            digest = self._digests[job.output].to_record(self._left_out.labels)
            outputs.append(self._output(job, digest, versions))
        if outputs:
            self._record.add(outputs)

    def _output(self, job: Job, digest: str, versions: dict[str, str]) -> Output:
        name = self._name(job.output)
        # Until the job has finished and removed it, a CSV that is no longer asked for is heq's own.
        earlier = self._earlier[name].files if name in self._earlier and not digest else ()
        files = dict.fromkeys(earlier, "")
        files |= {self._name(path): version for path, version in versions.items()}
        unreadable = self._left_out.unreadable
        members = self._digests[job.output].members if unreadable and digest else ()
        without = [self._name(each.path) for each in members if each.path in unreadable]
        source = job.input.path if job.input.path == "-" else self._name(job.input.path)
        return Output(name, source, job.input.relative, self._run.run, digest, files, without)

    def _is_own(self, known: Output) -> bool:
        return shards.is_own(known.relative, self._shard)

    def _count_orphans(self, jobs: list[Job]) -> int:
        """Count the outputs whose input is gone, and forget those that are gone themselves."""
        planned = {self._name(job.output) for job in jobs}
        unplanned = [e for e in self._earlier.values() if e.output not in planned]
        if not (unplanned := list(filter(self._is_own, unplanned))):
            return 0
        # The record may name servers that this run has no business with. Those are not asked.
        used = filter(storage.is_url, [*self.plan.folders, *(job.input.path for job in jobs)])
        origins = {"{}://{}/".format(*urls.split(url)) for url in used}
        origins_by_name = {self._name(f"{origin}x")[:-1]: origin for origin in origins}
        start = self._root if storage.is_url(self._root) else os.path.realpath(self._root)

        def path_of(name: str) -> str | None:
            if storage.is_url(name):
                origin = origins_by_name.get("{}://{}/".format(*urls.split(name)))
                return origin and origin + urls.split(name)[2]
            return name if os.path.isabs(name) else storage.join(start, name)

        paths = {name: path_of(name) for each in unplanned for name in (each.input, *each.files)}
        present = storage.describe(filter(None, paths.values()))
        gone = {name for name, path in paths.items() if path and path not in present}
        # A job that was only begun may belong to a run that is still going.
        self._dropped |= {
            each.output
            for each in unplanned
            if gone.issuperset(each.files) and (each.digest or each.input in gone)
        }
        return sum(e.input != "-" and e.input in gone and e.output not in gone for e in unplanned)


def _written_by(job: Job) -> list[str]:
    return [*(each.target for each in job.copies if each.origin != each.target), *job.files]


def _version(entry: Entry | None) -> str:
    return (entry.version or str(entry.size)) if entry else "absent"
