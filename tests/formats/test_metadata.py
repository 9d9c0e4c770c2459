import struct
from xml.etree import ElementTree

import pytest
from PIL import ExifTags
from tifffile import TIFF

from heq.formats.metadata import exif, xmp
from heq.formats.metadata.ifd import Tag
from tests.formats.made import (
    camera_exif,
    convert,
    opened,
    saved,
    scene,
    xmp_packet,
)

THUMBNAIL = b"\xff\xd8 old tones \xff\xd9"
NOTE = b"a maker note with offsets"


def block_with_thumbnail(tail=b""):
    """A root that leads to the EXIF directory at 26, a note at 44, and a second directory at 70."""
    entry = struct.Struct("<HHII").pack
    return b"".join(
        [
            b"II*\0\x08\0\0\0",
            b"\1\0" + entry(34665, 4, 1, 26) + struct.pack("<I", 70),
            b"\1\0" + entry(37500, 7, len(NOTE), 44) + bytes(4),
            NOTE.ljust(26, b"\0"),
            b"\2\0" + entry(513, 4, 1, 100) + entry(514, 4, 1, len(THUMBNAIL)) + bytes(4),
            THUMBNAIL + tail,
        ]
    )


@pytest.mark.parametrize("tail", [b"", b"more values"])
@pytest.mark.parametrize("extension", ["jpg", "png", "webp"])
def test_the_thumbnail_goes_and_nothing_else_moves(extension, tail):
    source = saved(scene(), "JPEG", exif=exif.PREFIX + block_with_thumbnail(tail))
    out, _ = convert(source, extension)
    block = opened(out).info["exif"].removeprefix(exif.PREFIX)
    assert b"old tones" not in out
    assert not opened(out).getexif().get_ifd(ExifTags.IFD.IFD1)
    assert block.index(NOTE) == 44
    assert block.endswith(tail)


def test_a_maker_note_keeps_its_offset_through_tiff():
    there, _ = convert(saved(scene(), "JPEG", exif=exif.PREFIX + block_with_thumbnail()), "tif")
    assert there.index(NOTE) == 44
    assert convert(there, "tif")[0].index(NOTE) == 44
    back = opened(convert(there, "jpg")[0])
    assert back.info["exif"].index(NOTE) == len(exif.PREFIX) + 44
    assert back.getexif().get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.MakerNote] == NOTE


@pytest.mark.parametrize(
    ("attributes", "elements"),
    [
        ("", "<xmp:Thumbnails><rdf:Alt><rdf:li>stale</rdf:li></rdf:Alt></xmp:Thumbnails>"),
        ('xmlns:g="http://ns.adobe.com/hdr-gain-map/1.0/" g:Version="stale"', ""),
        (
            'xmlns:C="http://ns.google.com/photos/1.0/container/"',
            '<C:Directory><C:Item a="stale"/></C:Directory>',
        ),
    ],
)
def test_xmp_loses_what_points_to_other_pictures(attributes, elements):
    packet = xmp.clean(xmp_packet(attributes, elements + "<xmp:Label>kept</xmp:Label>"))
    assert b"stale" not in packet
    assert not xmp.has_gain_map(packet)
    assert "".join(ElementTree.fromstring(packet).itertext()) == "kept"


def test_xmp_orientation_is_reset_with_the_pixels():
    packet = xmp_packet('xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="6"')
    out, _ = convert(saved(scene(), "JPEG", exif=camera_exif(6), xmp=packet), "jp2")
    assert b'tiff:Orientation="1"' in out


def test_tag_codes_have_the_names_that_tifffile_gives_them():
    spelled = {
        "IPTC": "IPTCNAA",
        "Photoshop": "ImageResources",
        "ICCProfile": "InterColorProfile",
        "ExifIFD": "ExifTag",
        "GPSIFD": "GPSTag",
        "InteroperabilityIFD": "InteroperabilityTag",
    }
    codes = {name: code for name, code in vars(Tag).items() if isinstance(code, int)}
    codes = {spelled.get(name, name): code for name, code in codes.items() if name[0] != "_"}
    del codes["MPEntry"]  # tifffile knows nothing of MPF.
    assert codes == {name: TIFF.TAGS[name] for name in codes}
