"""Deciding which jobs are out of date, and why. Nothing is written here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

from heq.batch import storage
from heq.batch.inputs import shards
from heq.batch.jobs import Job, Result
from heq.batch.plan.clashes import refuse_overwriting
from heq.batch.plan.planning import Plan
from heq.batch.source.opening import Opener
from heq.batch.storage.stamps import content_of
from heq.batch.update.contents import ABSENT, Contents
from heq.batch.update.dependencies import Dependencies
from heq.batch.update.names import as_utf8, locate, namer
from heq.batch.update.recipe import Recipe, difference
from heq.batch.update.record import Output, Record
from heq.core.tone.counting import count_channels
from heq.errors import HeqError
from heq.report.text import first_and_more, plural


class Survey:
    """Compares a plan with the record. Its own `plan` has only the jobs that are due."""

    def __init__(
        self,
        plan: Plan,
        recipe: Recipe,
        load: Callable[[], Opener],
        *,
        shard: tuple[int, int],
        threads: int,
        overwrite: bool,
    ) -> None:
        self._root, self._shard, self._overwrite = plan.folders[0], shard, overwrite
        self._jobs, self.name = [*plan.todo, *plan.to_copy], namer(self._root)
        self.contents = Contents([*plan.everything, *(job.input for job in plan.to_copy)])
        # A reference is hashed before it is loaded, so that a change in between shows next time.
        self.settings = recipe.settings(self.contents)
        self._opener = load()
        self.dependencies = Dependencies(
            plan, recipe.grouping, self._opener, self.contents, self._recorded_stamp, threads
        )
        self.contents.look_at(p for job in self._jobs for p in self.dependencies.own_files(job))
        # A run lists a file before it writes it. So the record, if it is read second, has all that
        # another shard had written when the files were looked at.
        written = (path for job in self._jobs for path in job.written)
        self.contents.look_at(written, are_outputs=True)
        self.record = Record(self._root, plan.permissions)
        self.earlier = dict(self.record.outputs)
        self._writers = {name: each for each in self.earlier.values() for name in each.files}
        self._can_count_any = cache(self._try_to_count)
        self._difference = cache(self._compare_settings)
        self.refreshed: list[tuple[Job, Output]] = []
        """The jobs that are up to date but whose files have new versions, with their new lines."""
        self.forgotten: set[str] = set()
        """The outputs that are to leave the record."""
        self.plan = replace(plan, todo=[], to_copy=[], early_results=list(plan.early_results))
        self._admit(self._due_jobs())
        self._follow_moves()
        self._note_orphans()
        self.plan.warnings = [*plan.warnings, *self._warnings()]

    def may_remove(self, path: str) -> bool:
        """True for a side file that is heq's own, and for overviews, which show the old pixels."""
        return self._overwrite or self.name(path) in self._writers or path.endswith(".ovr")

    def is_own(self, known: Output) -> bool:
        return shards.is_own(known.relative, self._shard)

    def _due_jobs(self) -> list[tuple[Job, str]]:
        """Skip the jobs that are up to date. Return the rest, with a reason if they ran before."""
        due = []
        for job in self._jobs:
            known = self.earlier.get(self.name(job.output))
            if known is None:
                due.append((job, ""))
            elif reason := self._why_due(job, known):
                due.append((job, reason))
            else:
                self.plan.early_results.append(Result.of(job, "skipped"))
        return due

    def _why_due(self, job: Job, known: Output) -> str:
        """Empty for a job that is up to date, whose line is refreshed if its stamps are new."""
        if not known.digest:
            return "the earlier run did not finish"
        if reason := self._difference(known.run, job.is_copy):
            return reason
        contents, dependencies = self.contents, self.dependencies
        # Local files count by their content, wherever they lie now.
        own = {self.name(path): path for path in dependencies.own_files(job)}
        is_elsewhere = own.keys() != known.reads.keys() and any(map(storage.is_url, own.values()))
        if is_elsewhere or len(own) != len(known.reads):
            return "the input, or a file that goes with it, changed"
        reads: dict[str, str] = {}
        for (name, path), stamp in zip(own.items(), known.reads.values(), strict=True):
            if not contents.still_has(path, stamp):
                return "a mask, curve or side file changed" if reads else "the input changed"
            reads[name] = contents.stamp(path, stamp)
        files = dict(known.files)
        for path in job.written:
            if (stamp := files.get(name := self.name(path), "")) != ABSENT:
                if not contents.still_has(path, stamp):
                    return "an output is missing or was edited"
                files[name] = contents.stamp(path, stamp)
        if not self._has_same_set(job, known):
            return "the set of inputs changed"
        calibration = dependencies.calibration(job, known.calibration)
        if content_of(calibration) != content_of(known.calibration):
            return "the calibration of the set changed"
        if (reads, files, calibration) != (known.reads, known.files, known.calibration):
            line = known._replace(reads=reads, files=files, calibration=calibration)
            self.refreshed.append((job, line))
        return ""

    def _compare_settings(self, run: str, for_copy: bool) -> str:
        old = earlier.settings if (earlier := self.record.runs.get(run)) else {}
        return difference(old, self.settings, for_copy=for_copy)

    def _has_same_set(self, job: Job, known: Output) -> bool:
        digest = self.dependencies.digest(job, known.reach, self.record.lists.get(known.links, ()))
        return digest == known.digest and not self._can_count_any(known.uncounted)

    def _try_to_count(self, list_id: str) -> bool:
        """A member may have become readable with the same content, as under --max-pixels."""
        names = set(self.record.lists.get(list_id, ()))
        for source in self.plan.everything if names else ():
            if as_utf8(source.relative) in names:
                with suppress(HeqError, OSError), self._opener.open(source) as opened:
                    for stack in opened.stacks:
                        count_channels(stack, opened.options.space, None)
                    return True
        return False

    def _admit(self, due: list[tuple[Job, str]]) -> None:
        """Put the due jobs in the plan, and fail those that would replace what is not theirs."""
        exists = self.contents.versions.__contains__
        in_the_way = [path for job, _ in due for path in job.written if exists(path)]
        refuse_overwriting(in_the_way, self.plan.read(), "update")
        owners = {} if self._overwrite else {job.output: self._other_owners(job) for job, _ in due}
        existing = self._locate({name for each in owners.values() for name in each.values()})
        reasons: Counter[str] = Counter()
        for job, reason in due:
            if not self._overwrite and (
                cause := self._why_refused(job, owners[job.output], existing)
            ):
                self.plan.early_results.append(Result.of(job, "failed", cause))
                continue
            job = job._replace(replaces=tuple(filter(exists, job.files)))
            (self.plan.to_copy if job.is_copy else self.plan.todo).append(job)
            reasons[reason] += 1
        del reasons[""]
        self.plan.remarks = [f"{n:,} out of date because {why}" for why, n in reasons.most_common()]
        if other := next((job for job, reason in due if reason.startswith("--")), None):
            command = self.record.runs[self.earlier[self.name(other.output)].run].command
            self.plan.advice = [f"the earlier command was: {command}", *self.plan.advice]

    def _other_owners(self, job: Job) -> dict[str, str]:
        """Those of a job's files that were made from an input outside this run, with its name."""
        found = {}
        for path in filter(self.contents.versions.__contains__, job.written):
            if (writer := self._writers.get(self.name(path))) is not None:
                origin = job.origin_of(path)
                is_shared = origin != job.input.path and self.name(origin) in writer.reads
                is_own = is_shared or writer.input == self.name(job.input.path)
                if not is_own and writer.input not in self._input_names:
                    found[path] = writer.input
        return found

    def _why_refused(
        self, job: Job, owners: dict[str, str], existing: dict[str, str | None]
    ) -> str:
        for path in reversed(job.written):
            if path in self.contents.versions and self.name(path) not in self._writers:
                return f"{path} exists, but --update has no record of it; add --overwrite once"
        for path, name in reversed(owners.items()):
            if name in existing and not storage.is_same(existing[name] or "", job.input.path):
                return (
                    f"{path} is the result of another input, {existing[name] or name}; "
                    "give another OUTPUT, or add --overwrite to replace it"
                )
        return ""

    def _follow_moves(self) -> None:
        """An equal input from elsewhere takes over a result only once the first input is gone."""
        former = (e.input for job, e in self.refreshed if e.input != self.name(job.input.path))
        left = self._locate(former)
        self.refreshed = [
            (job, line if line.input in left else line._replace(input=self.name(job.input.path)))
            for job, line in self.refreshed
        ]

    def _note_orphans(self) -> None:
        """Count the outputs whose input is gone, and forget those that are gone themselves."""
        planned = {self.name(job.output) for job in self._jobs}
        others = [e for e in self.earlier.values() if e.output not in planned and self.is_own(e)]
        left = self._locate(name for each in others for name in (each.input, *each.files))
        # A job that was only begun may belong to a run that is still going.
        self.forgotten |= {
            each.output
            for each in others
            if left.keys().isdisjoint(each.files) and (each.digest or each.input not in left)
        }
        orphans = (e for e in others if e.input not in left and e.output in left)
        if count := sum(each.input != "-" for each in orphans):
            self.plan.remarks.append(f"kept {plural(count, 'output')} whose input is gone")

    def _warnings(self) -> Iterator[str]:
        for path, cause in self.record.damage.items():
            yield (
                f"the record {path} is damaged: {cause}; the rest of it is used, and outputs that "
                "it no longer lists stay as they are unless you add --overwrite"
            )
        if unknown := [path for path, version in self.contents.versions.items() if not version]:
            yield (
                f"no date or ETag is known for {first_and_more(unknown)}, so what depends on "
                f"{'them' if unknown[1:] else 'it'} is done on every run"
            )

    def _locate(self, names: Iterable[str]) -> dict[str, str | None]:
        return locate(names, self._root, [*self.plan.folders, *(j.input.path for j in self._jobs)])

    def _recorded_stamp(self, path: str) -> str:
        return self._all_reads.get(self.name(path), "")

    @cached_property
    def _all_reads(self) -> dict[str, str]:
        return {name: stamp for e in self.earlier.values() for name, stamp in e.reads.items()}

    @cached_property
    def _input_names(self) -> set[str]:
        return {self.name(each.path) for each in self.plan.everything}
