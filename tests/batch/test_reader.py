import numpy as np
import tifffile

from heq.batch.jobs import Input
from heq.batch.reader import Reader, is_small
from heq.formats.tiff.reader import LARGEST_WHOLE


def test_a_long_stack_of_narrow_frames_is_not_small(tmp_path):
    """A small picture's whole output is held in memory, and this one's chunks alone are small."""
    path = str(tmp_path / "stack.tif")
    pages = LARGEST_WHOLE // (512 * 512 * 2) + 1
    for count, expected in ((pages, False), (1, True)):
        rows = 512 if count > 1 else 8
        tifffile.imwrite(path, np.zeros((count, rows, 512), np.uint16), compression="zlib")
        with Reader().open(Input(path, path)) as picture:
            assert is_small(picture) == expected
