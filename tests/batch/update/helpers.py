import os
import shutil
import time

from tests.pictures import json_lines, run, tree

LONG_AGO = 10**18
# heq does not trust the dates of a file that is younger than a tick of the clock, and hashes it.
# That would hide any fault in how it compares dates.
TICK = 0.025


def update(*arguments, status="ok", run=run, **options):
    """Run with --update, and return the names of the inputs that got this status."""
    time.sleep(TICK)
    results = json_lines(run(*arguments, "--update", "--json", **options))
    return sorted(os.path.basename(each["input"]) for each in results if each["status"] == status)


def backdate(path):
    os.utime(path, ns=(LONG_AGO, LONG_AGO))


def outputs(folder):
    return {name: data for name, data in tree(folder).items() if not name.startswith(".heq-rec")}


def equals_a_fresh_run(*arguments, code=0):
    """True if `out` has what the command gives in a new folder. Orphans do not count."""
    shutil.rmtree("fresh", ignore_errors=True)
    run(*("fresh" if each == "out" else each for each in arguments), code=code)
    return tree("fresh").items() <= outputs("out").items()
