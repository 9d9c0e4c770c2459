"""The file formats, what each can hold, and how to recognise one."""

import re
from dataclasses import dataclass

# DICOM's signature is the deepest: it follows a preamble of 128 bytes.
HEAD_BYTES = 132
TIFF_COMPRESSIONS = ("none", "deflate", "zstd", "lzw", "jpeg")


@dataclass(frozen=True)
class Encoding:
    """The user's settings for writing a picture. A setting of None follows the source file."""

    quality: int | None = None
    subsampling: str | None = None
    """One of "444", "422" and "420"."""
    depth: int | None = None
    strip: bool = False
    compression: str | None = None
    """For TIFF, one of `TIFF_COMPRESSIONS`."""


@dataclass(frozen=True, eq=False)
class Format:
    name: str
    module: str
    """The module of this package that has the format's `open` and, if any, its `write`."""
    extensions: tuple[str, ...]
    written_as: str | None = None
    """For a format that heq cannot write, the extension that outputs get instead."""
    sample_types: tuple[str, ...] | None = ("uint8",)
    """The NumPy types that the format can hold, or None if it holds them all."""
    alpha: bool = False
    frames: bool = False
    bands: bool = False
    longest_side: int = 2**31 - 1
    metadata: frozenset[str] = frozenset()
    """The fields of `Metadata` that the format can hold."""
    settings: tuple[str, ...] = ()
    """Which of quality, subsampling and compression apply to the format."""

    @property
    def writable(self) -> bool:
        return self.written_as is None

    @property
    def extension(self) -> str:
        """The extension of the output, without a dot, unless the user picks another."""
        return self.written_as or self.extensions[0]


_DEEP = ("uint8", "uint16")
_SIGNED = (*_DEEP, "int8", "int16")
_CAMERA = frozenset({"orientation", "icc", "exif", "xmp"})
_EVERYTHING = _CAMERA | {"iptc", "photoshop", "resolution", "text"}

JPEG = Format(
    "JPEG",
    "jpeg",
    ("jpg", "jpeg", "jpe", "jfif", "mpo"),
    longest_side=65500,
    metadata=_EVERYTHING,
    settings=("quality", "subsampling"),
)
PNG = Format(
    "PNG",
    "png",
    ("png", "apng"),
    sample_types=_DEEP,
    alpha=True,
    frames=True,
    metadata=_EVERYTHING,
)
TIFF = Format(
    "TIFF",
    "tiff",
    ("tif", "tiff", "btf", "tf8", "svs", "ptif", "ptiff"),
    sample_types=None,
    alpha=True,
    frames=True,
    bands=True,
    metadata=_EVERYTHING,
    settings=("quality", "subsampling", "compression"),
)
WEBP = Format(
    "WebP",
    "webp",
    ("webp",),
    alpha=True,
    frames=True,
    longest_side=16383,
    metadata=_CAMERA,
    settings=("quality",),
)
AVIF = Format(
    "AVIF",
    "avif",
    ("avif",),
    sample_types=_DEEP,
    alpha=True,
    frames=True,
    longest_side=32768,
    metadata=_CAMERA,
    settings=("quality", "subsampling"),
)
BMP = Format("BMP", "bmp", ("bmp", "dib"), alpha=True, metadata=frozenset({"icc", "resolution"}))
GIF = Format(
    "GIF",
    "gif",
    ("gif",),
    alpha=True,
    frames=True,
    longest_side=65535,
    metadata=frozenset({"icc", "xmp", "text"}),
)
PNM = Format(
    "PNM", "pnm", ("pnm", "ppm", "pgm", "pbm"), sample_types=_DEEP, metadata=frozenset({"text"})
)
PAM = Format("PAM", "pnm", ("pam",), sample_types=_DEEP, alpha=True, metadata=PNM.metadata)
JP2 = Format(
    "JPEG 2000",
    "jpeg2000",
    ("jp2", "jpx", "jpf"),
    sample_types=_SIGNED,
    alpha=True,
    bands=True,
    metadata=frozenset({"icc", "exif", "xmp", "iptc", "resolution"}),
    settings=("quality",),
)
J2K = Format(
    "JPEG 2000 codestream",
    "jpeg2000",
    ("j2k", "j2c", "jpc"),
    sample_types=_SIGNED,
    alpha=True,
    bands=True,
    settings=JP2.settings,
)
HEIF = Format("HEIC", "heif", ("heic", "heif", "hif"), written_as="jpg")
DICOM = Format("DICOM", "dicom", ("dcm", "dicom"), written_as="png")

FORMATS = (JPEG, PNG, TIFF, WEBP, AVIF, BMP, GIF, PNM, PAM, JP2, J2K, HEIF, DICOM)
WRITABLE_EXTENSIONS = tuple(ext for each in FORMATS if each.writable for ext in each.extensions)

_BY_EXTENSION = {ext: each for each in FORMATS for ext in each.extensions}

# DICOM is first because its preamble may imitate another format, usually TIFF.
_SIGNATURES = (
    (DICOM, rb".{128}DICM"),
    (JPEG, rb"\xff\xd8\xff"),
    (PNG, rb"\x89PNG\r\n\x1a\n"),
    (TIFF, rb"II[*+]\0|MM\0[*+]"),
    (WEBP, rb"RIFF....WEBP"),
    (GIF, rb"GIF8[79]a"),
    (BMP, rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
    (PNM, rb"P[1-6]\s+[#\d]"),
    (PAM, rb"P7\s+[#A-Z]"),
    (JP2, rb"\0\0\0\x0cjP  \r\n\x87\n"),
    (J2K, rb"\xff\x4f\xff\x51"),
    # An AVIF file may lead with a generic HEIF brand, and name its own among the next few.
    (AVIF, rb"....ftyp(?:....){0,9}avi[fs]"),
    (HEIF, rb"....ftyp(?:he[iv][cxms]|m[is]f1)"),
    # Old DICOM files have no preamble, and begin with an element of group 2 or 8.
    (DICOM, rb"[\x02\x08]\0[\0-\x20]\0(?:UL|OB|CS|UI|DA|.\0\0\0)"),
)
_ANY_SIGNATURE = re.compile(b"|".join(b"(%b)" % each for _, each in _SIGNATURES), re.DOTALL)


def by_extension(name_or_suffix: str) -> Format | None:
    """The format that a name such as "a.JPG", ".jpg" or "jpg" stands for."""
    return _BY_EXTENSION.get(name_or_suffix.rpartition(".")[2].lower())


def sniff(head: bytes) -> Format | None:
    """The format of a file that begins with these bytes, of which `HEAD_BYTES` are enough."""
    match = _ANY_SIGNATURE.match(head)
    return _SIGNATURES[match.lastindex - 1][0] if match and match.lastindex else None
