"""Writes a result with all that belongs to it. `writing.py` is the way in."""
