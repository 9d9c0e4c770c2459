"""The candidates of compare and choose: each method with its settings, in each space."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from heq.batch.source.targets import NamedFiles
from heq.batch.tasks.compare import Candidate
from heq.cli.compare_syntax import MethodSpec, check_grid_size, parse_methods
from heq.cli.options import Values
from heq.core.common_options import COMMON
from heq.core.methods import Auto, Stretch
from heq.errors import MissingOptionError, UsageError
from heq.report.scores import ORIGINAL
from heq.report.text import shareable

# What choose tries by default. Of two with the same results it shows the first.
_FOR_ANY_DATA = (
    "auto",
    "auto:mend=dark",
    "auto:mend=bright",
    "auto:mend=haze",
    "auto:mend=shading",
    "stretch",
    "stretch:function=gamma:1.5",
    "equalize",
    "equalize:strength=0.5",
    "bbhe",
    "dsihe",
    "rsihe",
    "mmbebhe",
    "bhepl",
    "atce",
    "agcwd",
    "agcwd:strength=0.5",
    "clahe:clip-limit=1,2,4,8",
)
FOR_COLOUR = (
    "auto:mend=cast",
    "auto:mend=haze,cast",
    "auto:mend=dark,cast",
    "stretch:space=rgb",
    "equalize:strength=0.5:keep-saturation",
    "atce:keep-saturation",
    "agcwd:keep-saturation",
    "clahe:clip-limit=2:keep-saturation",
)
WIDE_LIST = (*_FOR_ANY_DATA, *FOR_COLOUR)


def listed(lists: Sequence[str], spaces: Sequence[str], shared: Values) -> tuple[Candidate, ...]:
    """The candidates of these lists, or of `WIDE_LIST` those that allow the spaces and options."""
    settings = list(_in_spaces(parse_methods(lists), spaces))
    check_grid_size(len(settings))
    candidates: dict[str, Candidate] = {}
    is_typed = lists is not WIDE_LIST
    for spec in settings:
        with suppress(*() if is_typed else [UsageError]):
            candidate = _candidate(spec, shared)._replace(is_typed=is_typed)
            while candidate.folder in candidates:
                candidate = candidate._replace(folder=f"{candidate.folder}_")
            candidates[candidate.folder] = candidate
    return tuple(candidates.values())


def unchanged() -> Candidate:
    """The original as a command, which copies each file."""
    return _candidate(MethodSpec(ORIGINAL, Auto, {"strength": 0, "range": "full"}), {})


def only_spread(shared: Values) -> Candidate:
    """The original as the metrics take it, with its range spread."""
    return _candidate(
        MethodSpec(ORIGINAL, Stretch, {}), {"range": "auto", "space": "rgb", **shared}
    )


def _in_spaces(specs: Sequence[MethodSpec], spaces: Sequence[str]) -> Iterator[MethodSpec]:
    for spec in specs:
        # A method without a default space finds its own, as a saved curve does.
        if not spaces or "space" in spec.keywords or COMMON["space"] not in spec.method.takes:
            yield spec
        else:
            yield from (spec._replace(keywords={"space": s, **spec.keywords}) for s in spaces)


def _candidate(spec: MethodSpec, shared: Values) -> Candidate:
    text, given = spec.text, {**shared, **spec.keywords}
    declared = [each for each in spec.method.options() if each.name in given]
    try:
        method = spec.method.parse(**{each.name: given[each.name] for each in declared})
        if method.reads_own_csv:
            raise MissingOptionError("it needs a curve")
    except MissingOptionError as error:
        hint = "in --methods, write match:reference=PATH or apply:curve=CSV"
        raise UsageError(f"--methods {text}: {error}; {hint}") from None
    except UsageError as error:
        raise UsageError(f"--methods {text}: {error}") from None
    words = (word for each in declared for word in each.words(given[each.name]))
    space, named = method.common.space or "", NamedFiles.of(given)
    folder = re.sub(r"[^a-z0-9.]+", "-", f"{shareable(text)[:60]}-{space}".lower()).strip("-.")
    return Candidate(text, space, method, named, (method.name(), *words), folder)
