"""Keeping users' text as text, in terminals, spreadsheets and shell commands."""

import os
import shlex
import unicodedata

# Controls, lone surrogates and line separators, and the marks that reorder what follows them.
_HIDDEN_CATEGORIES = frozenset({"Cc", "Cs", "Zl", "Zp"})
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """One line that shows every character, and that no terminal will act on."""
    return text if text.isprintable() else "".join(map(_visible, text))


def spreadsheet_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, and that is valid UTF-8."""
    text = "".join(char if char in "\n\t" else _visible(char) for char in text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def shell_word(text: str) -> str:
    """One word of a shell command, on one line."""
    if printable(text) == text:
        return shlex.quote(text)
    plain = set(range(32, 127)) - set(b"'\\!")
    escaped = (chr(byte) if byte in plain else f"\\{byte:03o}" for byte in os.fsencode(text))
    return f"$'{''.join(escaped)}'"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _visible(char: str) -> str:
    if "\udc80" <= char <= "\udcff":  # Python's stand-in for a byte that is not UTF-8.
        return f"\\x{ord(char) - 0xDC00:02x}"
    if unicodedata.category(char) in _HIDDEN_CATEGORIES or char in _REORDERING:
        return char.encode("unicode_escape").decode()
    return char
