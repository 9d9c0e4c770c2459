"""Label images and depth maps, whose values are classes or distances and must not be enhanced.

`inputs/label_names.py` reads a file's path, `pixels.py` and `regions.py` judge its pixels, and
`output/labels.py` passes its values on.
"""

from heq.batch.inputs.label_names import suggests_labels
from heq.batch.jobs import Input
from heq.batch.source.labels import pixels
from heq.formats.picture import AnyPicture


def reason_to_keep(picture: AnyPicture, source: Input) -> str | None:
    """Why an input is taken for labels or depth, or None if it is to be enhanced."""
    if source.may_be is None:
        return None
    # DICOM and HEIC cannot be copied, so trusting a name could get a blank slice refused.
    trusts_name = picture.format.writable
    if trusts_name and source.may_be == "depth" and pixels.could_be_depth(picture):
        return "its name and type suggest a depth map among other images"
    if trusts_name and suggests_labels(source.relative):
        found = pixels.could_be_labels(picture)
        return "its name and its flat regions suggest a label image" if found else None
    return "it has the flat regions of a label image" if pixels.are_labels(picture) else None
