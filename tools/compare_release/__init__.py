"""Compare all that a user can see of heq with what an earlier release gives, byte for byte.

    python -m tools.compare_release RELEASE [--corpus DIR] [--only PATTERN] [--cache DIR]

`inputs` makes the files, `commands` and `calls` are the table of cases, `running` runs a case on
one tree, and `differences` says how two outcomes differ. Only the commands and `heq.__all__` are
used, so any two revisions can be compared.
"""
