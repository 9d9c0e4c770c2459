"""Formats that heq does not read: how to recognise them, and how to convert them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from heq.errors import ImageError


class ForeignFormat(NamedTuple):
    name: str
    extensions: str
    """Separated by spaces."""
    signature: bytes
    """A regular expression for the start of a file."""
    advice: str
    """It names no real file, so that a command in it is safe to paste."""

    def error(self) -> ImageError:
        return ImageError(f"heq does not read {self.name} files; {self.advice}")


CAMERA_RAW = ForeignFormat(
    "camera raw",
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf "
    "srw x3f",
    # Most other raw files are TIFFs, which the TIFF reader recognises.
    rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]\x08\0|MMOR\0\0|IIU\0|II....HEAPCCDR|\0MRM|FOVb",
    "develop one to TIFF in a raw converter, or with: dcraw_emu -w -6 -T FILE",
)
_FORMATS = (
    CAMERA_RAW,
    ForeignFormat(
        "video",
        "3g2 3gp asf avi flv m2ts m2v m4v mj2 mkv mov mp4 mpeg mpg mts mxf ogv vob webm wmv y4m",
        rb"....ftyp(?:iso|mp4|qt  )|RIFF....AVI |\x1a\x45\xdf\xa3",
        "extract the frames into a folder with: ffmpeg -i FILE frames/%06d.png",
    ),
    ForeignFormat(
        "JPEG XL",
        "jxl",
        rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
        "convert one with: djxl FILE out.png",
    ),
    ForeignFormat(
        "OpenEXR",
        "exr",
        rb"\x76\x2f\x31\x01",
        "convert one with: oiiotool FILE -d float -o out.tif",
    ),
    ForeignFormat(
        "FITS",
        "fits fit fts fits.gz fit.gz fts.gz fits.fz",
        rb"SIMPLE  =",
        "convert one with: gdal_translate FILE out.tif",
    ),
    ForeignFormat(
        "NIfTI",
        "nii nii.gz",
        rb"\x5c\x01\0\0",
        "convert one with SimpleITK in Python: sitk.WriteImage(sitk.ReadImage('FILE'), 'out.tif')",
    ),
)
_BY_EXTENSION = {extension: each for each in _FORMATS for extension in each.extensions.split()}
# heq has no advice on these, but a user who gives one to OUTPUT means a file and not a folder.
_OTHER_EXTENSIONS = (
    "bpg cur dds dpx emf eps flif hdr heics icns ico jbig2 jls jng jph jxr mng mrc ndpi nrrd pcx "
    "pdf pfm pict psb psd qoi ras raw sgi svg tga wbmp wdp wmf xbm xcf xpm"
)


def by_name(path: str) -> ForeignFormat | None:
    return _BY_EXTENSION.get(_extension(path))


def by_content(head: bytes) -> ForeignFormat | None:
    """The format of a file that begins with these bytes."""
    return next((each for each in _FORMATS if re.match(each.signature, head, re.DOTALL)), None)


def unwritable_extension(path: str) -> str | None:
    """The path's extension, if it is that of an image or video format that heq lacks."""
    extension = _extension(path)
    is_known = extension in _BY_EXTENSION or extension in _OTHER_EXTENSIONS.split()
    return extension if is_known else None


def advice_for(paths: Iterable[str]) -> list[str]:
    """A sentence for each foreign format among these files, going by their names."""
    found: dict[ForeignFormat, list[str]] = {}
    for path in paths:
        if each := by_name(path):
            found.setdefault(each, []).append(path)
    return [
        f"{first}{f' and {len(rest):,} more' if rest else ''}: {each.error()}"
        for each, (first, *rest) in found.items()
    ]


def _extension(path: str) -> str:
    """The extension in lower case, with that of any compression, as in nii.gz."""
    match = re.search(r"[^/\\]\.(\w+(?:\.[fg]z)?)\Z", path.lower())
    return match[1] if match else ""
