"""What the path below INPUT says of a file. It is only ever a hint."""

import re


def _words(anywhere: str, alone: str) -> re.Pattern[str]:
    """Long words count inside others, as in valannot. Short ones must stand alone, as in gtFine."""
    edge = r"(?<=[a-z])(?=[A-Z])"
    return re.compile(
        rf"(?i:{anywhere})|(?:(?<![A-Za-z])|{edge})(?i:{alone})(?:(?![A-Za-z])|{edge})"
    )


_LABELS = _words(
    "mask|label|annot|seg|truth|trimap|matte|class|semantic|instance|panoptic|scribble|landcover",
    "gts?|gtf|lbls?|anns?|msks?|alphas?|manual|rois?|targets?|lulc",
)
_DEPTH = _words("depth|disparit|z[-_]?buffer", "disps?|dep|dpt|dmaps?")


def suggests_labels(relative: str) -> bool:
    return _LABELS.search(relative) is not None


def mentions_of_depth(relative: str) -> int:
    """How many of a path's folders and its name speak of depth or disparity."""
    return sum(_DEPTH.search(part) is not None for part in relative.split("/"))
