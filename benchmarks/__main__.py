"""Prints a Markdown table for each race."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import cases, choosing
from benchmarks.buckets import buckets
from benchmarks.cases import Material
from benchmarks.timing import race

CASES = cases.CASES | {
    case.__name__: case for case in (choosing.compare, choosing.choose, choosing.plot, buckets)
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="take JPEGs and PNGs from here")
    parser.add_argument("--jpegs", type=Path, help="large JPEGs, run three times over")
    parser.add_argument("--pngs", type=Path, help="RGB PNGs, run twelve times over")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()

    def from_folder(*suffixes: str) -> Path | None:
        files = options.folder.rglob("*") if options.folder else []
        return options.folder if any(path.suffix.lower() in suffixes for path in files) else None

    jpegs, pngs = options.jpegs or from_folder(".jpg", ".jpeg"), options.pngs or from_folder(".png")
    with tempfile.TemporaryDirectory() as scratch:
        material = Material(Path(scratch), jpegs, pngs)
        for name in options.only:
            for title, contenders in CASES[name](material):
                race(title, contenders, Path(scratch), options.rounds)


if __name__ == "__main__":
    main()
