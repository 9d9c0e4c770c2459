"""What the path below INPUT says of a file. It is only ever a hint."""

import re
from functools import lru_cache

# Long words count inside others, as in valannot. Short ones must stand alone, as in gtFine.
_LABELS = re.compile(
    r"mask|label|annot|seg|truth|trimap|matte|class|semantic|instance|panoptic|scribble|land ?cover"
    r"|\b(gts?|lbls?|anns?|msks?|alphas?|manual|rois?|targets?|lulc)\b"
)
_DEPTH = re.compile(r"depth|disparit|z ?buffer|\b(disps?|dep|dpt|dmaps?)\b")
_WORD = re.compile(r"/|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)


def suggests_labels(relative: str) -> bool:
    return _hints(relative.translate(_DIGITS_ALIKE))[0]


def mentions_of_depth(relative: str) -> int:
    """How many of a path's folders and its name speak of depth or disparity."""
    return _hints(relative.translate(_DIGITS_ALIKE))[1]


# Most paths of a data set differ only in their digits.
@lru_cache(1024)
def _hints(path: str) -> tuple[bool, int]:
    words = " ".join(_WORD.findall(path)).lower()
    return bool(_LABELS.search(words)), sum(bool(_DEPTH.search(e)) for e in words.split("/"))
