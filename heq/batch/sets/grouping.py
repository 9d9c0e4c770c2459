"""Which files form a set, and in what order. No pixels are read here."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from heq.batch.inputs.label_names import suggests_labels
from heq.batch.jobs import Input, Result
from heq.batch.plan.planning import Plan
from heq.batch.sets.placement import placements
from heq.core.common_options import CommonOptions

Series = list[list[Input]]
"""The files of each time point. Mostly that is a single file, but each slice may have its own."""


class Grouping(NamedTuple):
    """What --joint and --group-by say."""

    joint: bool = False
    pattern: re.Pattern[str] | None = None

    def without_strays(self, plan: Plan) -> Plan:
        """The plan with every file that the pattern does not match turned into a failure.

        Labels and depth maps need no set, so a file that is named like one fails only once read.
        """
        if (pattern := self.pattern) is None:
            return plan

        def stays(source: Input) -> bool:
            is_hinted = source.may_be == "depth" or suggests_labels(source.relative)
            return bool(pattern.search(source.relative) or (source.may_be and is_hinted))

        strays, cause = [job for job in plan.todo if not stays(job.input)], self.why_stray
        return replace(
            plan,
            everything=[each for each in plan.everything if pattern.search(each.relative)],
            todo=[job for job in plan.todo if stays(job.input)],
            early_results=[
                *plan.early_results,
                *(Result(job.input.path, job.output, "failed", cause) for job in strays),
            ],
        )

    @property
    def why_stray(self) -> str:
        return f"its path does not match --group-by {self.pattern and self.pattern.pattern}"

    def key(self, source: Input) -> Hashable:
        """A value that is equal for the files of one set."""
        match = self.pattern and self.pattern.search(source.relative)
        return match and (match.groups() or match[0])

    def sets(self, inputs: Sequence[Input], options: CommonOptions) -> dict[Hashable, list[Input]]:
        """The members of each set. A plain run has no sets."""
        found: dict[Hashable, list[Input]] = {}
        for each in inputs if self.joint or options.is_along_time else ():
            found.setdefault(self.key(each), []).append(each)
        return found

    def sequences(self, inputs: Sequence[Input], options: CommonOptions) -> list[Series]:
        """One set's files as the time series that --rolling and --to-first run along.

        Without a pattern, each folder stands apart. So does each series that the files name.
        Under --joint, all files are one time point.
        """
        if self.joint:
            return [[sorted(inputs, key=lambda each: each.relative)]]
        places = placements(inputs, keep_slices_apart=not options.to_first)
        found: dict[Hashable, list[tuple[Hashable, Input]]] = {}
        for place, each in sorted(
            zip(places, inputs, strict=True),
            key=lambda pair: (pair[0].position, natural_key(pair[1].relative)),
        ):
            folder = None if self.pattern else os.path.dirname(os.path.normpath(each.path))
            moment = each.path if place.time_point is None else place.time_point
            found.setdefault((folder, place.series), []).append((moment, each))
        return [
            [[each for _, each in files] for _, files in groupby(series, lambda pair: pair[0])]
            for series in found.values()
        ]


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts 2 before 10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
