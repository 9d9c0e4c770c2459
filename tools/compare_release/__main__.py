"""Compare heq's files, messages and exit codes with those of a release, byte for byte.

The exit code is 0 if nothing differs, 1 if something does, and 2 if they could not be compared.
"""

import argparse
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from tools.compare_release import cache, calls, commands
from tools.compare_release.case import Case
from tools.compare_release.differences import described, differing
from tools.compare_release.running import TEXT_SUFFIXES, SetupError, Tree

# Only digests of files are kept, so a case runs again to show how its text files differ.
_MOST_RERUNS = 5


def main() -> int:
    options = _parser().parse_args()
    try:
        with tempfile.TemporaryDirectory(prefix="heq-release-") as scratch:
            return _compare(options, (options.cache or Path(scratch)).resolve())
    except SetupError as error:
        print(error, file=sys.stderr)
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.compare_release", description=__doc__)
    add = parser.add_argument
    add("release", metavar="RELEASE", help="any git revision")
    add(
        "--corpus",
        action="append",
        type=Path,
        metavar="DIR",
        help="a folder of real files; repeatable (default: $HEQ_CORPUS)",
    )
    add(
        "--only",
        default="",
        type=re.compile,
        metavar="PATTERN",
        help="a regular expression to look for in each case's name and commands",
    )
    add("--cache", type=Path, metavar="DIR", help="keep the inputs and the release's results here")
    add(
        "--tree",
        type=Path,
        default=cache.PROJECT,
        metavar="DIR",
        help="the project to compare (default: the working tree)",
    )
    add("--jobs", type=int, default=2, metavar="N", help="cases to run at a time (default: 2)")
    add("--list", action="store_true", help="print the cases, and run nothing")
    return parser


def _compare(options: argparse.Namespace, store: Path) -> int:
    links = _corpora(options.corpus)
    table = [*calls.cases(), *commands.cases(list(links))]
    cases = [case for case in table if options.only.search(_title(case))]
    if not cases:
        raise SetupError(f"no case matches {options.only.pattern}")
    if options.list:
        print(*map(_title, cases), sep="\n")
        return 0

    started = time.monotonic()
    store.mkdir(parents=True, exist_ok=True)
    release, tree = cache.exported(options.release, store), Tree(options.tree.resolve())
    release.verify()
    tree.verify()
    links["in"] = cache.made_inputs(store)
    stamps, reruns = _stamps(links.values()), count()

    def compared(case: Case) -> tuple[int, str]:
        """The number of files that the release wrote, and any differences."""
        old, new = cache.remembered(release, case, links, store), tree.run(case, links)
        files, names = sum(name.startswith("file ") for name in old), differing(old, new)
        texts = [name for name in names if name.endswith(TEXT_SUFFIXES)]
        if texts and next(reruns) < _MOST_RERUNS:
            before, after = (each.run(case, links, with_text=True) for each in (release, tree))
            for name in set(texts).intersection(differing(before, after), before, after):
                old[name], new[name] = before[name], after[name]
        return files, described(case, old, new) if names else ""

    all_files = different = 0
    with ThreadPoolExecutor(options.jobs) as pool:
        for files, report in pool.map(compared, cases):
            all_files += files
            if report:
                different += 1
                print(report, end="\n\n", flush=True)
    if touched := stamps ^ _stamps(links.values()):
        raise SetupError(f"the inputs changed during the run, such as {min(touched)[0]}")
    steps = [step for case in cases for step in case.steps]
    print(
        f"{different:,} of {len(cases):,} cases differ between {options.release} and {tree.root}: "
        f"{sum(not step.calls for step in steps):,} commands, "
        f"{sum(len(step.calls) for step in steps):,} Python calls and {all_files:,} files "
        f"in {time.monotonic() - started:.0f} s"
    )
    return 1 if different else 0


def _corpora(given: list[Path] | None) -> dict[str, Path]:
    """The folders of real files, by the names under which the cases see them."""
    folders = given or [Path(each) for each in [os.environ.get("HEQ_CORPUS")] if each]
    for folder in folders:
        if not folder.is_dir():
            raise SetupError(f"{folder} is not a folder")
    return {f"corpus{number}": folder.resolve() for number, folder in enumerate(folders, 1)}


def _stamps(folders: Iterable[Path]) -> set[tuple[Path, int]]:
    """When each input was last written. Cases share the inputs, so none may write among them."""
    return {(path, path.lstat().st_mtime_ns) for each in folders for path in each.rglob("*")}


def _title(case: Case) -> str:
    return f"{case.name}: {'; '.join(map(str, case.steps))}"


if __name__ == "__main__":
    sys.exit(main())
