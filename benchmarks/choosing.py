"""The benchmarks of compare, choose and --plot.

Set HEQ_EARLIER to the `heq` program of another release to race that too.
"""

import os
from itertools import cycle
from pathlib import Path

from benchmarks import images
from benchmarks.cases import HEQ, Material, Races
from benchmarks.timing import OUTPUT, Contender


def contenders(name: str, *arguments: object) -> list[Contender]:
    programs = {name: HEQ, f"{name}, earlier release": os.environ.get("HEQ_EARLIER")}
    return [
        Contender(label, [program, *map(str, arguments), "-q"])
        for label, program in programs.items()
        if program
    ]


def camera_files(material: Material, name: str) -> Path:
    """Camera files without the usual repeats, since these commands take long enough."""
    return material.jpeg_source or images.made(material.scratch / name, "jpg", 6, 2400, 3600)


def compare(material: Material) -> Races:
    source = camera_files(material, "compared")
    yield "compare with a report, JPEG", contenders("heq compare", "compare", source, OUTPUT)
    source = images.thumbnails(material.scratch / "1000", 1_000)
    yield (
        "compare with a report, 1,000 JPEGs of 128 by 128",
        contenders("heq compare", "compare", source, OUTPUT),
    )


def choose(material: Material) -> Races:
    few, many = material.scratch / "24", material.scratch / "2400"
    for folder, count in ((few, 24), (many, 2400)):
        folder.mkdir()
        for number, path in zip(range(count), cycle(sorted(material.jpegs.iterdir()))):
            (folder / f"{number}.jpg").hardlink_to(path)
    choosing = Contender("heq choose, 2,400 files", [HEQ, "choose", str(many), "-q"])
    yield "choose, JPEG", [*contenders("heq compare, 24 files", "compare", few), choosing]


def plot(material: Material) -> Races:
    for title, source in (("JPEG", camera_files(material, "plotted")), ("PNG", material.photos)):
        plotting = contenders("heq bhepl --plot", "bhepl", source, OUTPUT, "--plot")
        yield f"--plot, {title}", [*plotting, contenders("heq bhepl", "bhepl", source, OUTPUT)[0]]
