"""The fields in AV1 and HEVC headers that no decoding library gives out."""

import re

_SEQUENCE_HEADER = 1
# In an hvcC box: the type, count and length of the picture parameter sets, then the first's header.
_PICTURE_PARAMETERS = re.compile(rb"[\x22\x62\xa2\xe2]\0...\x44\x01(.+)", re.DOTALL)


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._digits = "".join(f"{byte:08b}" for byte in data)

    def take(self, count: int) -> int:
        field, self._digits = self._digits[:count], self._digits[count:]
        return int(field or "0", 2)

    def skip_golomb(self, count: int) -> None:
        for _ in range(count):
            self.take(2 * self._digits.index("1") + 1)


def av1_colour_codes(coded: bytes) -> tuple[int, int, int] | None:
    """The primaries, transfer curve and matrix in a sequence header (AV1, section 5.5), if any."""
    take = _Bits(coded[:128].removeprefix(b"\x12\0")).take  # Without the temporal delimiter.
    if take(5) != _SEQUENCE_HEADER:
        return None
    take(3 + 8)  # Flags and size.
    profile, _, is_reduced = take(3), take(1), take(1)
    if is_reduced:
        take(5)
    elif take(1):
        return None  # Timing information, which pictures have no use for.
    else:
        has_delays = take(1)
        for _ in range(take(5) + 1):  # Operating points, each with a level, tier and delay.
            take(12)
            take(take(5) > 7)
            take(4 * take(has_delays))
    take(take(4) + take(4) + 2)  # The largest frame.
    if not is_reduced:
        take(7 * take(1))  # Frame IDs.
        take(7)  # Coding tools.
        has_order_hints = take(1)
        take(2 * has_order_hints)
        if (take(1) or take(1)) and not take(1):  # Screen content tools.
            take(1)
        take(3 * has_order_hints)
    take(6 if is_reduced else 3)  # Coding tools.
    take(take(1) and profile == 2)  # The depth.
    take(profile != 1)  # Monochrome.
    return (take(8), take(8), take(8)) if take(1) else None


def is_lossless_hevc(configuration: bytes) -> bool:
    """True if an hvcC box lets blocks bypass quantization (H.265, section 7.3.2.3)."""
    if not (found := _PICTURE_PARAMETERS.search(configuration)):
        return False
    bits = _Bits(found[1][:32])
    bits.skip_golomb(2)  # IDs.
    bits.take(7)
    bits.skip_golomb(3)  # Reference counts, and the first quantizer.
    bits.take(2)
    bits.skip_golomb(bits.take(1) + 2)  # Changes of the quantizer, and its chroma offsets.
    bits.take(3)
    return bool(bits.take(1))
