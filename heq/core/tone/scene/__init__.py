"""Telling the scene from what else a frame holds, so that only the scene sets a range.

Three things are not scene:

- a single value far from the rest, which `fill.py` finds in the histogram;
- what `surround.py` masks: the `margins.py` and `captions.py` that show on a coarse `grid.py`;
- isolated pixels and lines, which `objects.py` tells from objects, however small those are.

`survey.py` puts these together for a stack, and `stains.py` tells from that if it shows a stain.
"""
