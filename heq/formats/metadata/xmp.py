"""XMP, edited as text so that every other byte of the packet stays as it is."""

import re
from collections.abc import Mapping
from itertools import product

LOST_CREDENTIALS = "content credentials were dropped; they fit only the original"

_ANY = rb"[\w.-]+"
_NOTE = b"http://ns.adobe.com/xmp/note/"
_SECOND_PICTURE = b"http://ns.google.com/photos/1.0/image/"
_PANORAMA = b"http://ns.google.com/photos/1.0/panorama/"
_GAIN_MAPS = (b"http://ns.adobe.com/hdr-gain-map/1.0/", b"http://ns.apple.com/HDRGainMap/1.0/")

_TIFF, _EXIF = b"http://ns.adobe.com/tiff/1.0/", b"http://ns.adobe.com/exif/1.0/"
_CAMERA_RAW = b"http://ns.adobe.com/camera-raw-settings/1.0/"

# Each of these tables has, by namespace, a pattern for the names of some properties.
_Properties = Mapping[bytes, bytes]

# Previews, light levels, and pointers to data after the picture, whose loss has its own warning.
_STALE = {
    b"http://ns.adobe.com/xap/1.0/": rb"Thumbnails",
    b"http://ns.adobe.com/hdr-metadata/1.0/": rb"ccv_\w+_nits",
    b"http://ns.google.com/photos/1.0/container/": rb"Directory",
    b"http://ns.google.com/photos/dd/1.0/device/": rb"Container|Profiles|Cameras",
    b"http://ns.google.com/photos/1.0/camera/": rb"(?:MotionPhoto|MicroVideo)\w*",
    b"http://ns.oplus.com/photos/1.0/camera/": rb"(?:MotionPhoto|OLivePhoto)\w*|VideoLength",
    **dict.fromkeys(_GAIN_MAPS, _ANY),
}
_CREDENTIALS = {b"http://purl.org/dc/terms/": rb"provenance"}
# What thermal and multispectral cameras store to take levels to temperature or radiance.
_PIX4D_RADIOMETRY = (
    rb"T[Ll]inearGain|IsNormalized|RadiometricCalibration|SensorModel"
    rb"|BandSensitivity|BlackCurrent|Vignetting\w+"
)
_RADIOMETRY = {
    b"http://pix4d.com/camera/1.0/": _PIX4D_RADIOMETRY,
    b"http://pix4d.com/1.0/": _PIX4D_RADIOMETRY,
    b"http://micasense.com/MicaSense/1.0/": rb"RadiometricCalibration|DarkRowValue",
    b"http://www.dji.com/drone-dji/1.0/": rb"BlackLevel|SensorGainAdjustment|VignettingData",
}
_STORAGE = {
    b"http://purl.org/dc/elements/1.1/": rb"format",
    _TIFF: rb"BitsPerSample|SamplesPerPixel|Compression|PhotometricInterpretation|YCbCr\w+",
    _EXIF: rb"CompressedBitsPerPixel",
}
_REGIONS = {
    b"http://www.metadataworkinggroup.com/schemas/regions/": rb"Regions",
    b"http://ns.microsoft.com/photo/1.2/": rb"RegionInfo",
}
_SIDES = {
    _TIFF: ((b"ImageWidth", b"ImageLength"), (b"XResolution", b"YResolution")),
    _EXIF: ((b"PixelXDimension", b"PixelYDimension"),),
}
_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[2-8]""")
_ALREADY_APPLIED = re.compile(rb""":AlreadyApplied\s*(?:=\s*["']|>)\s*[Tt]rue""")
_HAS_SETTINGS = re.compile(rb""":HasSettings\s*(?:=\s*["']|>)\s*[Tt]rue""")


def clean(packet: bytes, warnings: list[str]) -> bytes:
    """The packet without what holds only for the old pixels, or points to parts of the old file."""
    if not packet:
        return packet
    packet = _remove(packet, _STALE)
    packet = _drop(
        packet, {_SECOND_PICTURE: _ANY}, "a second picture, held in the XMP, was dropped", warnings
    )
    packet = _drop(packet, _CREDENTIALS, LOST_CREDENTIALS, warnings)
    # Settings that were applied are only history. Lightroom would apply others to the new tones.
    if _HAS_SETTINGS.search(packet) and not _ALREADY_APPLIED.search(packet):
        loss = "Camera Raw settings were dropped, since they were chosen for the old tones"
        packet = _drop(packet, {_CAMERA_RAW: _ANY}, loss, warnings)
    for namespace in _GAIN_MAPS:
        # Some viewers take the declaration alone as the promise of a gain map.
        if namespace in packet:
            packet = re.sub(_declaration(namespace), b"", packet)
    return packet


def has_gain_map(packet: bytes) -> bool:
    return any(namespace in packet for namespace in _GAIN_MAPS)


def is_full_turn(packet: bytes, aspect: float) -> bool:
    """True if the GPano properties describe a panorama that goes all the way round.

    `aspect` is the picture's width over its height. An editor may crop a picture and leave its
    tags, and one that has become narrower than they say is no full turn.
    """
    if _value(packet, _PANORAMA, b"ProjectionType").lower() not in (
        b"equirectangular",
        b"cylindrical",
    ):
        return False
    names = b"CroppedAreaImageWidthPixels", b"FullPanoWidthPixels"
    try:
        cropped, full = (float(_value(packet, _PANORAMA, name)) for name in names)
    except ValueError:
        return False
    height = _value(packet, _PANORAMA, b"CroppedAreaImageHeightPixels")
    is_narrower = height.isdigit() and aspect * int(height) < 0.98 * cropped
    return cropped == full > 0 and not is_narrower


def without_radiometry(packet: bytes, warnings: list[str]) -> bytes:
    """The packet for levels that have lost their units."""
    loss = "the radiometric calibration in the XMP was dropped, since it fits only the old levels"
    return _drop(packet, _RADIOMETRY, loss, warnings)


def without_storage(packet: bytes) -> bytes:
    """The packet without what it says of the source's format, depth and compression."""
    return _remove(packet, _STORAGE)


def turned_upright(packet: bytes, orientation: int, warnings: list[str]) -> bytes:
    """The packet for pixels that have been turned as this EXIF orientation asks."""
    if orientation != 1:
        loss = "face regions were dropped, since the pixels were turned upright"
        packet = _drop(packet, _REGIONS, loss, warnings)
    if orientation >= 5:
        for namespace, pairs in _SIDES.items():
            for prefix, (one, other) in product(_prefixes(packet, namespace), pairs):
                packet = _swap(packet, prefix + b":" + one, prefix + b":" + other)
    return _ORIENTATION.sub(rb"\g<1>1", packet)


def without_extension(packet: bytes) -> bytes:
    """The packet without its pointer to a JPEG's extended XMP."""
    return _remove(packet, {_NOTE: rb"HasExtendedXMP"})


def merged(packet: bytes, extension: bytes) -> bytes:
    """One packet with the properties of both."""
    body = re.search(rb"<rdf:RDF[^>]*>(.*)</rdf:RDF>", extension, re.DOTALL)
    head, close, tail = without_extension(packet).rpartition(b"</rdf:RDF>")
    return head + (body[1] if body and close else b"") + close + tail


def pointing_to(digest: bytes, packet: bytes) -> bytes:
    """The packet, or a new one if it is empty, with a pointer to extended XMP."""
    packet = packet or (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
    )
    pointer = b'<rdf:Description rdf:about="" xmlns:xmpNote="%b" xmpNote:HasExtendedXMP="%b"/>'
    return packet.replace(b"</rdf:RDF>", pointer % (_NOTE, digest) + b"</rdf:RDF>", 1)


def _declaration(namespace: bytes) -> bytes:
    """Writers differ in whether they end a namespace with a slash."""
    return rb"""\sxmlns:(%b)\s*=\s*["']%b/?["']""" % (_ANY, re.escape(namespace.rstrip(b"/")))


def _prefixes(packet: bytes, namespace: bytes) -> list[bytes]:
    if namespace.rstrip(b"/") not in packet:
        return []
    return list(dict.fromkeys(re.findall(_declaration(namespace), packet)))


def _value(packet: bytes, namespace: bytes, name: bytes) -> bytes:
    """The text of a simple property, written as an attribute or an element. Empty if absent."""
    for prefix in _prefixes(packet, namespace):
        full_name = re.escape(prefix + b":" + name)
        attribute, element = rb"""\s%b\s*=\s*["']""" % full_name, rb"<%b(?:\s[^<>]*)?>" % full_name
        if found := re.search(rb"""(?:%b|%b)([^"'<]*)""" % (attribute, element), packet):
            return found[1].strip()
    return b""


def _remove(packet: bytes, properties: _Properties) -> bytes:
    """Remove properties, whether written as attributes or elements, under whatever prefix."""
    for namespace, names in properties.items():
        for prefix in _prefixes(packet, namespace):
            name = b"%b:(?:%b)" % (re.escape(prefix), names)
            attribute = rb"""\s%b\s*=\s*(?:"[^"]*"|'[^']*')""" % name
            element = rb"<(%b)(?:\s[^<>]*?)?(?:/>|>.*?</\1\s*>)" % name
            packet = re.sub(element + b"|" + attribute, b"", packet, flags=re.DOTALL)
    return packet


def _drop(packet: bytes, properties: _Properties, loss: str, warnings: list[str]) -> bytes:
    """Remove properties, and warn of the loss if there were any."""
    rest = _remove(packet, properties)
    if rest != packet and loss not in warnings:
        warnings.append(loss)
    return rest


def _swap(packet: bytes, one: bytes, other: bytes) -> bytes:
    return other.join(part.replace(other, one) for part in packet.split(one))
