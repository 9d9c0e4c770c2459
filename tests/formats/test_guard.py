import subprocess
import sys


def test_the_python_functions_leave_the_host_as_it_was():
    code = """
import logging, warnings
import cv2, numpy, PIL.Image
loggers = [logging.getLogger(name) for name in ("", "PIL", "imagecodecs", "tifffile")]
def state():
    handlers = [each.handlers + each.filters for each in loggers]
    return repr([warnings.filters, handlers, cv2.utils.logging.getLogLevel()])
before = state()
import heq
heq.equalize(PIL.Image.new("P", (4, 4)))
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
