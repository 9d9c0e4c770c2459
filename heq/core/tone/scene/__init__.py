"""Telling the scene from what else a frame holds, so that only the scene sets a range.

Three things are not scene. `fill.py` finds a single value far from the rest. `surround.py` finds
flat areas joined to the edge, and captions. `objects.py` tells isolated pixels and lines from
objects, which are scene however small they are. `survey.py` puts these together for a stack.
`stains.py` tells from the survey whether the scene is a stain.
"""
