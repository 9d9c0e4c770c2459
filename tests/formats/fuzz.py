"""Passes cut and bit-flipped files through heq. It runs as a process, so its output is seen."""

import io
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from heq.errors import ImageError
from heq.formats import codec
from heq.formats.guard import mute_libraries

MOST_BYTES = 1 << 22
HEADER_BYTES = 400


def mutants(data: bytes, count: int) -> Iterator[bytes]:
    rng = random.Random(0)
    for number in range(count):
        if number % 4 == 0:
            yield data[: rng.randrange(len(data))]
            continue
        mutant = bytearray(data)
        reach = min(len(data), HEADER_BYTES) if number % 2 else len(data)
        for _ in range(rng.randint(1, 3)):
            mutant[rng.randrange(reach)] ^= 1 << rng.randrange(8)
        yield bytes(mutant)


def main(count: str, *paths: str) -> None:
    mute_libraries()
    for path in paths:
        for mutant in mutants(Path(path).read_bytes(), int(count)):
            with suppress(ImageError):
                opened = codec.open(io.BytesIO(mutant))
                if opened.memory > MOST_BYTES:
                    continue
                picture = opened.decode()
                codec.encode(picture, "tif")
                if picture.format.extension != "avif":  # Slow, and no different.
                    codec.encode(picture, picture.format.extension)


if __name__ == "__main__":
    main(*sys.argv[1:])
