"""Opening a file that a user may have saved with any editor, spreadsheet or shell."""

import io
import json
from typing import Any, BinaryIO, TextIO, cast


def open_text(file: BinaryIO, errors: str = "replace", *, null: bool = False) -> TextIO:
    """The file as text, from UTF-8, UTF-16 or UTF-32. Closing it closes the file.

    With `null`, NULs separate its entries, and so are no sign of UTF-16. Line ends then stay as
    they are.
    """
    buffered = io.BufferedReader(cast(Any, file), 2**16)
    head = buffered.peek().partition(b"\0")[0] if null else buffered.peek()
    return io.TextIOWrapper(buffered, json.detect_encoding(head), errors, "" if null else None)
