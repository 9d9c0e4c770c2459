"""Making text safe to show: without secrets, and so that no terminal, sheet or shell runs it."""

import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

# Controls, lone surrogates and line separators, and the marks that reorder what follows them.
_HIDDEN_CATEGORIES = frozenset({"Cc", "Cs", "Zl", "Zp"})
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# Where a spreadsheet may begin a cell that it runs. It splits lines at the separator of its locale,
# and may then ignore the quotes around a field. The lone sign in "a - b" is harmless.
_FORMULA_START = re.compile(
    r"""(?:^|(?<=[,;|\t\n])) (?=[\s"]*[=+\-@]) | (?<=[ ]) (?="*[=+\-@][^ ])""",
    re.VERBOSE,
)
# Words that need no quotes in Command Prompt or PowerShell, and then what one of those shells
# expands even inside double quotes.
_PLAIN_ON_WINDOWS = re.compile(r"--[a-z-]+|[\w./\\][\w./\\:-]*", re.ASCII)
_ACTIVE_IN_QUOTES = re.compile(r'[$`"\u201c-\u201e]|%[^\W\d][^%]*%')
_SINGLE_QUOTES = re.compile("['\u2018-\u201b]")
# What stands before the @ of a URL. Some servers take a token as the user.
_LOGIN = re.compile(
    r"""(\b(?i:abfss?|wasbs?|az|oci)://[\w$.-]*@)  # These name a container there, which stays.
    | ://[^/\s:\[]*:(?!\d+/|\d*[:,;']*\s)[^@]*@(?:\S*@)?  # A password may hold anything.
    | ://(?:(?![:,;]\s|\s-)[^/])*@  # A user ends at a slash, or where a message goes on.""",
    re.VERBOSE,
)


class ShellCommands(NamedTuple):
    lines: list[str]
    shell: str
    """The name of the shells that the lines are quoted for."""


def without_login(text: str) -> str:
    """Drop the user and the password from every URL in a text."""
    return _LOGIN.sub(lambda match: match[1] or "://", text) if "@" in text else text


def shareable(text: str) -> str:
    """The text for a file that others may see: without logins, and without the home folder.

    A path that shares a folder with the current one becomes relative. If that would still name the
    home folder, it starts with ~ instead.
    """
    if "/" not in text and "\\" not in text:  # This spares most rows of a CSV the search.
        return text
    starts: dict[str, str] = {}
    with suppress(OSError, RuntimeError, ValueError):  # Either folder may be missing.
        here = Path.cwd()
        for up, folder in enumerate([here, *here.parents][:-1]):
            starts[str(folder)] = "/".join([os.pardir] * up) or os.curdir
        for home in (Path.home(), Path.home().resolve()):
            if not here.is_relative_to(home):
                starts = {str(home): "~"} | starts
                if not home.is_relative_to(here):
                    starts = {os.path.relpath(home): "~"} | starts
    for start, short in starts.items():
        spelled = r"[/\\]+".join(map(re.escape, start.split(os.sep)))
        text = re.sub(rf"(?<![^\s=])(?:file://)?{spelled}(?=[/\\:]|[,;] |$)", short, text)
    return without_login(text)


def printable(text: str) -> str:
    """The text on one line and without logins, with invisible characters written as escapes."""
    text = without_login(text)
    return text if text.isprintable() else "".join(map(_visible, text))


def spreadsheet_cell(text: str) -> str:
    """Text that a spreadsheet will not run under any separator, and that is valid UTF-8."""
    text = "".join(char if char in "\n\t" else _visible(char) for char in text)
    return _FORMULA_START.sub("'", text)


def shell_commands(commands: Sequence[Sequence[str]]) -> ShellCommands:
    """Each command on one line, without logins, and quoted for the shells of this system.

    On Windows, double quotes suit both Command Prompt and PowerShell. If a word holds something
    that is expanded even inside them, all commands get PowerShell's single quotes.
    """
    commands = [list(map(without_login, words)) for words in commands]
    quote: Callable[[str], str]
    if sys.platform != "win32":
        quote, shell = shell_word, "bash or zsh"
    elif any(_ACTIVE_IN_QUOTES.search(word) for words in commands for word in words):
        quote, shell = partial(_windows_word, "'"), "PowerShell"
    else:
        quote, shell = partial(_windows_word, '"'), "Command Prompt or PowerShell"
    return ShellCommands([" ".join(map(quote, words)) for words in commands], shell)


def shell_word(text: str) -> str:
    """Quotes the text as one word for bash or zsh, on one line."""
    if printable(text) == text:
        return shlex.quote(text)
    plain = set(range(32, 127)) - set(b"'\\!")
    escaped = (chr(byte) if byte in plain else f"\\{byte:03o}" for byte in os.fsencode(text))
    return f"$'{''.join(escaped)}'"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_and_more(names: Sequence[object]) -> str:
    """Such as "a.png and 2 more"."""
    return f"{names[0]} and {len(names) - 1:,} more" if names[1:] else f"{names[0]}"


def _windows_word(mark: str, word: str) -> str:
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    if mark == "'":
        word = _SINGLE_QUOTES.sub(r"\g<0>\g<0>", word)
    # Windows takes a backslash before the closing quote for an escape.
    return mark + re.sub(r"\\+$", r"\g<0>\g<0>", word) + mark


def _visible(char: str) -> str:
    if "\udc80" <= char <= "\udcff":  # Python's stand-in for a byte that is not UTF-8.
        return f"\\x{ord(char) - 0xDC00:02x}"
    if unicodedata.category(char) in _HIDDEN_CATEGORIES or char in _REORDERING:
        return char.encode("unicode_escape").decode()
    return char
