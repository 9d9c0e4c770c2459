"""Compare heq's pixels, CSV columns, JSON fields and exit codes with those of a git revision.

The exit code is 0 if nothing differs, 1 if something does, and 2 if they could not be compared.
"""

import argparse
import logging
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.compare_release import cases, inputs
from tools.compare_release.differences import differences
from tools.compare_release.running import PROJECT, SetupError, export, run, verify

_MOST_LINES = 10


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.compare_release", description=__doc__)
    add = parser.add_argument
    add("revision", metavar="REVISION")
    add("--corpus", action="append", default=[], type=Path, metavar="DIR", help="add real files")
    add("--only", default="", metavar="REGEX", help="run only the cases that match")
    add("--tolerance", default=1, type=float, metavar="LEVELS", help="of 255 (default: 1)")
    options = parser.parse_args(arguments)
    if not options.tolerance >= 0:
        parser.error("--tolerance must be 0 or more")
    try:
        with tempfile.TemporaryDirectory(prefix="heq-release-") as scratch:
            return _compare(options, Path(scratch))
    except (SetupError, OSError, re.error) as error:
        print(error, file=sys.stderr)
        return 2


def _compare(options: argparse.Namespace, scratch: Path) -> int:
    corpora = [folder.resolve(strict=True) for folder in options.corpus]
    chosen = [case for case in cases.table(corpora) if re.search(options.only, case)]
    if not chosen:
        raise SetupError(f"no case matches {options.only}")
    trees = export(options.revision, scratch / "release"), PROJECT
    for tree in trees:
        verify(tree)
    inputs.write(scratch / "in", PROJECT / "samples")

    def compare(case: str) -> list[str]:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            old = run(trees[0], case, scratch / "in", Path(folder, "old"))
            new = run(trees[1], case, scratch / "in", Path(folder, "new"))
            return list(differences(old, new, options.tolerance))

    different = 0
    with ThreadPoolExecutor(2) as pool:
        for case, found in zip(chosen, pool.map(compare, chosen), strict=True):
            if found:
                different += 1
                print(f"{case} ({len(found)} found)", *found[:_MOST_LINES], sep="\n  ", flush=True)
    print(f"{different} of {len(chosen)} cases differ from {options.revision}")
    return 1 if different else 0


if __name__ == "__main__":
    # tifffile warns of tags that it cannot parse, and no tag is compared.
    logging.getLogger("tifffile").setLevel(logging.ERROR)
    sys.exit(main())
