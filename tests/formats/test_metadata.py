import struct
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from PIL import ExifTags, Image
from tifffile import TIFF

from heq.formats.metadata import exif, xmp
from heq.formats.metadata.ifd import Tag
from tests.formats.made import (
    camera_exif,
    convert,
    noise,
    opened,
    saved,
    scene,
    tiff,
    xmp_packet,
)
from tests.pictures import run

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
        ('xmlns:h="http://ns.adobe.com/hdr-metadata/1.0/" h:ccv_max_luminance_nits="stale"', ""),
        ('xmlns:O="http://ns.oplus.com/photos/1.0/camera/" O:VideoLength="stale"', ""),
        ('xmlns:D="http://ns.google.com/photos/dd/1.0/device"', "<D:Container>stale</D:Container>"),
        (
            'xmlns:C="http://ns.google.com/photos/1.0/container/"',
            '<C:Directory><C:Item a="stale"/></C:Directory>',
        ),
    ],
)
def test_xmp_loses_what_points_to_other_pictures(attributes, elements):
    packet = xmp.clean(xmp_packet(attributes, elements + "<xmp:Label>kept</xmp:Label>"), [])
    assert b"stale" not in packet
    assert not xmp.has_gain_map(packet)
    assert "".join(ElementTree.fromstring(packet).itertext()) == "kept"


PREVIEW = "<xmp:Thumbnails><rdf:Alt><rdf:li>stale</rdf:li></rdf:Alt></xmp:Thumbnails>"
AS_CAMERAS_WRITE = {
    "wrapper": lambda packet: (
        b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?>\n%b%b<?xpacket end="w"?>'
        % (packet, b" " * 2000)
    ),
    "NULs": lambda packet: packet + bytes(9),
    "BOM": lambda packet: b'\xef\xbb\xbf<?xml version="1.0"?>' + packet,
    "Latin-1": lambda packet: packet.replace("©".encode(), b"\xa9"),
    "stray bytes": lambda packet: packet + b"\0\xff\xd9",
    "ampersand": lambda packet: packet.replace(b"kept ", b"kept & "),
    "controls": lambda packet: packet.replace(b"kept", b"ke\0\x01&#2;&#xD83D;pt"),
}


@pytest.mark.parametrize("wrap", AS_CAMERAS_WRITE.values(), ids=AS_CAMERAS_WRITE)
def test_xmp_as_cameras_write_it_loses_only_its_preview(wrap):
    label, warnings = "<xmp:Label>kept ©</xmp:Label>", []
    plain = wrap(xmp_packet(elements=label))
    assert xmp.turned_upright(xmp.clean(plain, warnings), 6, warnings) == plain
    packet = xmp.clean(wrap(xmp_packet(elements=PREVIEW + label)), warnings)
    assert "".join(ElementTree.fromstring(packet.decode("latin-1")).itertext())[:5] == "kept "
    assert (b"stale" in packet, b"\xa9" in packet, warnings) == (False, True, [])
    assert packet.count(b"<?xpacket") == plain.count(b"<?xpacket")


def test_xmp_with_a_delimiter_lost_or_cut_off_shows_no_preview_or_calibration():
    gain = 'xmlns:Camera="http://pix4d.com/camera/1.0" Camera:TlinearGain="0.04"'
    whole = xmp_packet(gain, PREVIEW)
    for at, byte in enumerate(whole):
        for packet in [whole[:at], whole[:at] + whole[at + 1 :]][: 1 + (byte in b'<>"= ')]:
            rest = xmp.without_radiometry(xmp.clean(packet, []), [])
            assert (b"stale" in rest, b'Gain="0' in rest) == (False, False)


def test_damaged_xmp_is_dropped_only_if_it_needs_an_edit():
    packet = xmp_packet(elements="<xmp:Label>")
    out, warnings = convert(saved(scene(), "JPEG", xmp=packet), "png")
    assert (packet in out, warnings) == (True, "")
    out, warnings = convert(saved(scene(), "JPEG", xmp=xmp_packet(elements=PREVIEW[:-1])), "png")
    assert (b"stale" in out, "well-formed" in warnings) == (False, True)


def test_an_entity_in_xmp_reads_no_file(here):
    (here / "private").write_text("secret")
    entity = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(here / "private").as_uri()}">]>'.encode()
    packet = xmp.clean(entity + xmp_packet(elements=PREVIEW + "<xmp:Label>&e;</xmp:Label>"), [])
    assert (b"secret" in packet, b"stale" in packet, b"Rating" in packet) == (False, False, True)


def test_a_run_that_edits_no_xml_loads_no_parser(here):
    (here / "a.jpg").write_bytes(saved(scene(), "JPEG", xmp=xmp_packet()))
    command = [sys.executable, "-X", "importtime", "-m", "heq", "equalize", "a.jpg", "b.jpg"]
    imports = subprocess.run(command, capture_output=True, check=True).stderr
    assert (b"numpy" in imports, b"lxml" in imports) == (True, False)


def test_xmp_orientation_is_reset_with_the_pixels():
    packet = xmp_packet('xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="6"')
    out, _ = convert(saved(scene(), "JPEG", exif=camera_exif(6), xmp=packet), "jp2")
    assert b'tiff:Orientation="1"' in out


CAMERA_RAW = 'xmlns:crs="http://ns.adobe.com/camera-raw-settings/1.0/" crs:HasSettings="True"'


@pytest.mark.parametrize(
    ("attributes", "elements", "named"),
    [
        (f'{CAMERA_RAW} crs:Exposure2012="stale"', "<crs:Look>stale</crs:Look>", "Camera Raw"),
        ('xmlns:t="http://purl.org/dc/terms/" t:provenance="stale"', "", "content credentials"),
    ],
)
@pytest.mark.parametrize("extension", ["jpg", "png", "tif"])
def test_xmp_that_fits_only_the_original_is_named(extension, attributes, elements, named):
    out, warnings = convert(saved(scene(), "JPEG", xmp=xmp_packet(attributes, elements)), extension)
    assert b"stale" not in out
    assert b'xmp:Rating="4"' in out
    assert named in warnings


@pytest.mark.parametrize("extension", ["tif", "png"])
@pytest.mark.parametrize(
    ("command", "is_kept"),
    [(["stretch"], False), (["median"], True), (["median", "--depth", 8], False)],
)
def test_a_thermal_gain_stays_only_with_its_levels(here, command, is_kept, extension):
    packet = xmp_packet(
        'xmlns:Camera="http://pix4d.com/camera/1.0" Camera:BandName="LWIR"',
        "<Camera:TlinearGain>0.04</Camera:TlinearGain>",
    )
    tag = Tag.XMP, "B", len(packet), packet, True
    (here / "a.tif").write_bytes(tiff(noise(16, 16, dtype="u2") >> 3, extratags=[tag]))
    result = run(*command, "a.tif", f"b.{extension}")
    out = (here / f"b.{extension}").read_bytes()
    assert b"LWIR" in out
    assert (b"TlinearGain" in out, b"radiometric" in result.stderr) == (is_kept, not is_kept)


def test_camera_raw_settings_that_were_applied_stay_as_history():
    packet = xmp_packet(f'{CAMERA_RAW} crs:Exposure2012="+1" crs:AlreadyApplied="True"')
    out, warnings = convert(saved(scene(), "JPEG", xmp=packet), "jpg")
    assert (opened(out).info["xmp"], warnings) == (packet, "")


def test_xmp_names_no_other_format_than_the_outputs():
    packet = xmp_packet('xmlns:dc="http://purl.org/dc/elements/1.1/" dc:format="image/jpeg"')
    source = saved(scene(), "JPEG", xmp=packet)
    assert b"image/jpeg" in convert(source, "jpg")[0]
    assert b"image/jpeg" not in convert(source, "png")[0]


def test_sizes_and_regions_follow_pixels_that_are_turned():
    tags = Image.Exif()
    tags.update({Tag.Orientation: 6, Tag.ImageWidth: 64, Tag.ImageLength: 48})
    tags.update({Tag.XResolution: 100.0, Tag.YResolution: 200.0})
    packet = xmp_packet(
        'xmlns:e="http://ns.adobe.com/exif/1.0/" e:PixelXDimension="64" e:PixelYDimension="48" '
        'xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/"',
        "<m:Regions>a face</m:Regions>",
    )
    source = saved(scene(), "JPEG", exif=tags, xmp=packet)
    assert b"a face" in convert(source, "jpg")[0]
    out, warnings = convert(source, "jp2")
    assert opened(out).size == (48, 64)
    assert b'e:PixelYDimension="64" e:PixelXDimension="48"' in out
    assert b"a face" not in out
    assert "face regions" in warnings
    tags = Image.Exif()
    tags.load(out.partition(b"JpgTiffExif->JP2")[2])
    sides = Tag.ImageWidth, Tag.ImageLength, Tag.XResolution, Tag.YResolution
    assert [tags[code] for code in sides] == [48, 64, 200, 100]


def test_a_vendor_chunk_with_a_preview_is_dropped():
    preview = b"\xff\xd8\xff\xed old tones\xff\xd9"
    body = saved(scene(), "WEBP")[8:] + struct.pack("<4sI", b"PSAI", len(preview)) + preview
    out, _ = convert(struct.pack("<4sI", b"RIFF", len(body)) + body, "webp")
    assert b"old tones" not in out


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
