"""Running contenders in turn, and printing how they did."""

import shutil
import statistics
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.images import agreement

# A child's peak memory starts from its parent's, so a bare interpreter starts each contender.
_LAUNCHER = """
import os, sys, time
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
# An installed program has its bytecode, and the first round writes what is missing.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
start = time.perf_counter()
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(os.waitstatus_to_exitcode(status))
"""
OUTPUT = "{output}"


@dataclass
class Contender:
    name: str
    command: list[str]
    least_agreement: float | None = None
    """How near, in dB, its images must be to the first contender's. None if they need not be."""
    seconds: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)


def race(title: str, contenders: list[Contender], scratch: Path, rounds: int) -> None:
    """The first round only warms the caches. Contenders alternate, so that noise hits all alike."""
    outputs = [scratch / f"output-{index}" for index in range(len(contenders))]
    for round_ in range(rounds + 1):
        for contender, output in zip(contenders, outputs, strict=True):
            shutil.rmtree(output, ignore_errors=True)
            command = [str(output) if word == OUTPUT else word for word in contender.command]
            figures = subprocess.check_output([sys.executable, "-SIc", _LAUNCHER, *command]).split()
            if round_:
                contender.seconds.append(float(figures[0]))
                contender.megabytes.append(float(figures[1]))
    print(f"\n### {title}\n")
    print("| Contender | Seconds (least to most) | Times the first | Peak MB | Output MB | dB |")
    print("| --- | --- | --- | --- | --- | --- |")
    for contender, output in zip(contenders, outputs, strict=True):
        print(_row(contender, output, contenders[0], outputs[0]), flush=True)
    for output in outputs:
        shutil.rmtree(output, ignore_errors=True)


def _row(contender: Contender, output: Path, first: Contender, first_output: Path) -> str:
    median, near = statistics.median(contender.seconds), ""
    if contender.least_agreement is not None:
        decibels = agreement(first_output, output)
        if decibels < contender.least_agreement:
            raise SystemExit(f"{contender.name} and {first.name} agree to only {decibels:.1f} dB")
        near = "equal" if decibels > 200 else f"{decibels:.1f}"
    size = sum(path.stat().st_size for path in output.glob("*") if path.suffix != ".csv")
    cells = [
        contender.name,
        f"{median:.2f} ({min(contender.seconds):.2f} to {max(contender.seconds):.2f})",
        f"{median / statistics.median(first.seconds):.2f}",
        f"{max(contender.megabytes):.0f}",
        f"{size / 1e6:.1f}" if size else "",
        near,
    ]
    return f"| {' | '.join(cells)} |"
