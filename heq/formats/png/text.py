"""The three kinds of text chunk."""

import zlib

from heq.formats.metadata import Text

KINDS = frozenset({b"tEXt", b"zTXt", b"iTXt"})

# No real profile or text is larger, and a small file must not inflate to gigabytes.
_LARGEST_INFLATED = 32 << 20
# The PNG specification suggests compressing text from this length on.
_WORTH_COMPRESSING = 1024
_HEX_BYTES_A_LINE = 36


def inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    plain = inflater.decompress(data, _LARGEST_INFLATED)
    if not inflater.eof:
        raise zlib.error("cut short or too large")
    return plain


def read(kind: bytes, payload: bytes) -> Text:
    name, rest = payload.split(b"\0", 1)
    keyword = name.decode("latin-1")
    if kind != b"iTXt":
        return Text(keyword, (inflate(rest[1:]) if kind == b"zTXt" else rest).decode("latin-1"))
    language, translated, value = rest[2:].split(b"\0", 2)
    parts = (inflate(value) if rest[0] else value, language, translated)
    return Text(keyword, *(part.decode(errors="surrogateescape") for part in parts))


def write(text: Text) -> tuple[bytes, bytes]:
    """The plainest kind of chunk that holds this text, and its payload."""
    keyword = text.keyword.encode("latin-1") + b"\0"
    is_long = len(text.value) >= _WORTH_COMPRESSING
    if not (text.language or text.translated_keyword):
        try:
            value = text.value.rstrip("\0").encode("latin-1", "surrogateescape")
        except UnicodeEncodeError:
            pass
        else:
            if is_long:
                return b"zTXt", keyword + b"\0" + zlib.compress(value)
            return b"tEXt", keyword + value
    value, language, translated = (part.encode(errors="surrogateescape") for part in text[1:])
    fields = (language, translated, zlib.compress(value) if is_long else value)
    return b"iTXt", keyword + bytes([is_long, 0]) + b"\0".join(fields)


def from_raw_profile(text: Text) -> bytes:
    """Parse ImageMagick's raw profile: a name, a length, and lines of hexadecimal."""
    # The name fills a line: it may be empty, or several words as in ExifTool's "IPTC profile".
    length, *lines = text.value.removeprefix("\n").partition("\n")[2].split()
    return bytes.fromhex("".join(lines)[: 2 * int(length)])


def to_raw_profile(name: str, data: bytes) -> Text:
    lines = data.hex("\n", -_HEX_BYTES_A_LINE)
    return Text(f"Raw profile type {name}", f"\n{name}\n{len(data):8}\n{lines}\n")
