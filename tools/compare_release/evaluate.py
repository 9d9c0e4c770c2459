"""Evaluate each line of standard input as a call of heq, and print a line that describes it.

This script runs in the folder of a case, with the tree under test on the path. In a call,
`array("name")` is a fresh copy of `in/arrays/name.npy`.
"""

import hashlib
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

import heq


@cache
def stored(name: str) -> np.ndarray:
    return np.load(f"in/arrays/{name}.npy")


def described(value: object) -> str:
    if not isinstance(value, np.ndarray):
        return repr(value)
    return f"{value.dtype.str} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:24]}"


def evaluated(call: str) -> str:
    given: list[tuple[str, np.ndarray]] = []

    def array(name: str) -> np.ndarray:
        given.append((name, stored(name).copy()))
        return given[-1][1]

    names = {"heq": heq, "np": np, "Image": Image, "Path": Path, "array": array}
    result = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = eval(call, names)
            notes = [described(result)]
        except Exception as error:
            # heq's own subclasses are private, so the nearest built-in type stands for them.
            public = next(each for each in type(error).__mro__ if each.__module__ == "builtins")
            notes = [f"raises {public.__name__}: {str(error)!r}"]
    notes += sorted({f"warns {each.category.__name__}: {str(each.message)!r}" for each in caught})
    for name, copy in given:
        if copy.tobytes() != stored(name).tobytes():
            notes.append(f"changes {name}")
        if isinstance(result, np.ndarray) and np.may_share_memory(result, copy):
            notes.append(f"shares memory with {name}")
    if isinstance(result, np.ndarray) and not result.flags.writeable:
        notes.append("is read-only")
    return "; ".join(notes)


if __name__ == "__main__":
    for line in sys.stdin.read().splitlines():
        print(f"{line} -> {evaluated(line)}")
