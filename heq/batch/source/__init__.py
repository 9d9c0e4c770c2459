"""Opens an input with all that belongs to it. `opening.py` is the way in."""
