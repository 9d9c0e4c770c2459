"""Editing XMP. A packet is parsed only if it mentions a property that may have to change."""

import re
from collections.abc import Mapping

from heq.formats.metadata.xmltree import Document, Element

LOST_CREDENTIALS = "content credentials were dropped, since they are valid only for the original"

# Each table has, by namespace, a pattern for the names of some properties. The namespaces lack
# their final slash, since writers differ in it.
_Properties = Mapping[str, str]
_ANY = r"[\w.-]+"
_TIFF, _EXIF = "http://ns.adobe.com/tiff/1.0", "http://ns.adobe.com/exif/1.0"

_GAIN_MAPS = {
    "http://ns.adobe.com/hdr-gain-map/1.0": _ANY,
    "http://ns.apple.com/HDRGainMap/1.0": _ANY,
}
# Previews, light levels, and pointers to data after the picture, whose loss has its own warning.
_STALE = _GAIN_MAPS | {
    "http://ns.adobe.com/xap/1.0": "Thumbnails",
    "http://ns.adobe.com/hdr-metadata/1.0": r"ccv_\w+_nits",
    "http://ns.google.com/photos/1.0/container": "Directory",
    "http://ns.google.com/photos/dd/1.0/device": "Container|Profiles|Cameras",
    "http://ns.google.com/photos/1.0/camera": r"(?:MotionPhoto|MicroVideo)\w*",
    "http://ns.oplus.com/photos/1.0/camera": r"(?:MotionPhoto|OLivePhoto)\w*|VideoLength",
}
_SECOND_PICTURE = {"http://ns.google.com/photos/1.0/image": _ANY}
_CREDENTIALS = {"http://purl.org/dc/terms": "provenance"}
_CAMERA_RAW = {"http://ns.adobe.com/camera-raw-settings/1.0": _ANY}
_PANORAMA = {"http://ns.google.com/photos/1.0/panorama": _ANY}
# What thermal and multispectral cameras store to take levels to temperature or radiance.
_PIX4D_RADIOMETRY = (
    r"T[Ll]inearGain|IsNormalized|RadiometricCalibration|SensorModel"
    r"|BandSensitivity|BlackCurrent|Vignetting\w+"
)
_RADIOMETRY = {
    "http://pix4d.com/camera/1.0": _PIX4D_RADIOMETRY,
    "http://pix4d.com/1.0": _PIX4D_RADIOMETRY,
    "http://micasense.com/MicaSense/1.0": "RadiometricCalibration|DarkRowValue",
    "http://www.dji.com/drone-dji/1.0": "BlackLevel|SensorGainAdjustment|VignettingData",
}
_STORAGE = {
    "http://purl.org/dc/elements/1.1": "format",
    _TIFF: r"BitsPerSample|SamplesPerPixel|Compression|PhotometricInterpretation|YCbCr\w+",
    _EXIF: "CompressedBitsPerPixel",
}
_REGIONS = {
    "http://www.metadataworkinggroup.com/schemas/regions": "Regions",
    "http://ns.microsoft.com/photo/1.2": "RegionInfo",
}
_GEOMETRY = {_TIFF: "Orientation|Image(?:Width|Length)|.Resolution", _EXIF: "Pixel.Dimension"}
_OTHER_SIDE = {"Width": "Length", "Length": "Width", "X": "Y", "Y": "X"}
_NOTE = "http://ns.adobe.com/xmp/note"
_EMPTY = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
)
# Quick looks at values, which spare most packets the parsing.
_TURNED = re.compile(rb""":Orientation\s*(?:=\s*["']|>)\s*[2-8]""")
_ALREADY_APPLIED = re.compile(rb""":AlreadyApplied\s*(?:=\s*["']|>)\s*[Tt]rue""")
_HAS_SETTINGS = re.compile(rb""":HasSettings\s*(?:=\s*["']|>)\s*[Tt]rue""")


def clean(packet: bytes, warnings: list[str]) -> bytes:
    """The packet without what holds only for the old pixels, or points to parts of the old file."""
    packet = _drop(packet, _STALE, warnings)
    loss = "a second picture, held in the XMP, was dropped"
    packet = _drop(packet, _SECOND_PICTURE, warnings, loss)
    packet = _drop(packet, _CREDENTIALS, warnings, LOST_CREDENTIALS)
    # Settings that were applied are only history. Lightroom would apply others to the new tones.
    if _HAS_SETTINGS.search(packet) and not _ALREADY_APPLIED.search(packet):
        loss = "Camera Raw settings were dropped, since they were chosen for the old tones"
        packet = _drop(packet, _CAMERA_RAW, warnings, loss)
    return packet


def has_gain_map(packet: bytes) -> bool:
    return _mentions(packet, _GAIN_MAPS)


def is_full_turn(packet: bytes, aspect: float) -> bool:
    """True if the GPano properties describe a panorama that goes all the way round.

    `aspect` is the picture's width over its height. An editor may crop a picture and leave its
    tags, and one that has become narrower than they say is no full turn.
    """
    found = _find(Document(packet).root, _PANORAMA) if _mentions(packet, _PANORAMA) else []
    values = {name.rpartition("}")[2]: each.get(name, each.text or "") for each, name in found}
    try:
        is_round = values["ProjectionType"].strip().lower() in ("equirectangular", "cylindrical")
        cropped = float(values["CroppedAreaImageWidthPixels"])
        width = aspect * float(values.get("CroppedAreaImageHeightPixels", "inf"))
        return is_round and 0 < cropped == float(values["FullPanoWidthPixels"]) <= width / 0.98
    except (KeyError, ValueError):
        return False


def without_radiometry(packet: bytes, warnings: list[str]) -> bytes:
    """The packet for levels that have lost their units."""
    loss = "the radiometric calibration in the XMP was dropped, since it describes the old levels"
    return _drop(packet, _RADIOMETRY, warnings, loss)


def without_storage(packet: bytes) -> bytes:
    """The packet without what it says of the source's format. That is not worth any other loss."""
    damage: list[str] = []
    rest = _drop(packet, _STORAGE, damage)
    return packet if damage else rest


def turned_upright(packet: bytes, orientation: int, warnings: list[str]) -> bytes:
    """The packet for pixels that have been turned as this EXIF orientation asks."""
    if orientation != 1:
        loss = "face regions were dropped, since the pixels were turned upright"
        packet = _drop(packet, _REGIONS, warnings, loss)
    if not (_TURNED.search(packet) or (orientation >= 5 and _mentions(packet, _GEOMETRY))):
        return packet
    if (document := _editable(packet, warnings)) is None:
        return b""
    found = [(e, name, e.attrib.pop(name, "")) for e, name in _find(document.root, _GEOMETRY)]
    for element, name, value in found:
        is_element, upright = name == element.tag, "1" if name.endswith("Orientation") else None
        if orientation >= 5:
            name = re.sub("Width|Length|X|Y", lambda side: _OTHER_SIDE[side[0]], name)
        if is_element:
            element.tag, element.text = name, upright or element.text
        else:
            element.set(name, upright or value)
    return document.to_bytes()


def merged(packet: bytes, extension: bytes) -> bytes:
    """One packet with the properties of a JPEG's main and extended XMP."""
    document, more = Document(packet), Document(extension)
    if document.is_damaged or (body := next(document.root.iter("{*}RDF"), None)) is None:
        return packet
    body.extend([each for rdf in more.root.iter("{*}RDF") for each in rdf if not more.is_damaged])
    return _drop(document.to_bytes(), {_NOTE: "HasExtendedXMP"}, [])


def pointing_to(digest: bytes, packet: bytes) -> bytes:
    """The packet, or a new one, with a pointer to extended XMP. As text, it grows by just that."""
    pointer = f'xmlns:xmpNote="{_NOTE}/" xmpNote:HasExtendedXMP="{digest.decode()}"'
    end = f'<rdf:Description rdf:about="" {pointer}/></rdf:RDF>'.encode()
    return (packet or _EMPTY).replace(b"</rdf:RDF>", end, 1)


def _mentions(packet: bytes, properties: _Properties) -> bool:
    """A quick look, which is true at least if the packet has one of the properties."""
    return bool(packet) and any(
        uri.encode() in packet if names == _ANY else re.search(f":(?:{names})".encode(), packet)
        for uri, names in properties.items()
    )


def _find(root: Element, properties: _Properties) -> list[tuple[Element, str]]:
    """Each property as an element with its own tag, or with the name of one of its attributes."""
    patterns = [rf"\{{{namespace}/?\}}(?:{names})" for namespace, names in properties.items()]
    # A prefix that is not declared may stand for any namespace.
    patterns += [rf"\w+:(?:{names})" for names in properties.values() if names != _ANY]
    matches = re.compile("|".join(patterns)).fullmatch
    return [(e, n) for e in root.iter("*") for n in (e.tag, *map(str, e.attrib)) if matches(n)]


def _drop(packet: bytes, properties: _Properties, warnings: list[str], loss: str = "") -> bytes:
    """Remove properties, and warn of the `loss` if there were any."""
    if not _mentions(packet, properties):
        return packet
    from lxml import etree

    if (document := _editable(packet, warnings)) is None:
        return b""
    # Some viewers take a namespace's declaration alone as the promise of a gain map.
    if not (found := _find(document.root, properties)) and not has_gain_map(packet):
        return packet
    names = {name for _, name in found}
    etree.strip_elements(document.root, *names)
    etree.strip_attributes(document.root, *names)
    etree.cleanup_namespaces(document.root)
    warnings += [loss] if found and loss and loss not in warnings else []
    return document.to_bytes()


def _editable(packet: bytes, warnings: list[str]) -> Document | None:
    """None after damage, which can turn a preview or a calibration into text that no edit finds."""
    if not (document := Document(packet)).is_damaged:
        return document
    warnings.append("the XMP was dropped, since it had to be updated but is not well-formed")
    return None
