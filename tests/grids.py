"""Thinning a grid of parameters."""

from itertools import combinations, product


def in_pairs(*axes):
    """Few rows of the axes' product, in which each value still meets each of every other axis."""
    rows = product(*(range(len(axis)) for axis in axes))
    unmet = {row: set(combinations(enumerate(row), 2)) for row in rows}
    chosen = []
    while met := unmet[best := max(unmet, key=lambda row: len(unmet[row]))]:
        chosen.append(best)
        unmet = {row: pairs - met for row, pairs in unmet.items()}
    return [tuple(axis[n] for axis, n in zip(axes, row, strict=True)) for row in sorted(chosen)]
