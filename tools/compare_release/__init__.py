"""Compare the working tree's pixels, CSV columns, JSON fields and exit codes with a revision's.

Only the commands and `heq.__all__` are used, so any two revisions can be compared.
"""
