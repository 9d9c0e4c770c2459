"""Finding the images among the files that a selection lists."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from typing import BinaryIO

from heq.batch import sidecars, storage
from heq.batch.inputs import shards
from heq.batch.inputs.listing import Listed, listed, standard_input
from heq.batch.inputs.listing import Selection as Selection
from heq.batch.jobs import STREAM, Input, Result
from heq.batch.storage import AccessError, Entry, local, urls
from heq.errors import ImageError, UsageError
from heq.formats.catalogue import DICOM, HEAD_BYTES, PNG, TIFF, Format, by_extension, sniff

# If this many objects in a row are refused, the credentials are at fault and not the objects.
_TRIAL_READS = 3


@dataclass
class Found:
    listing: Iterable[Listed]
    """Every file, also those of other shards."""
    inputs: list[Input] = field(default_factory=list)
    """This shard's images, and those of other shards whose outputs could collide with theirs."""
    others: int = 0
    """Files that are not images."""
    unreadable: list[Result] = field(default_factory=list)
    """Folders that could not be listed, and keys that cannot be mirrored."""

    def paths(self) -> Iterator[str]:
        """Of the images of all shards, as far as their names tell, and of the side files."""
        for source in self.inputs:
            yield from (source.path, *source.sidecars) if source.data is None else ()
        if isinstance(self.listing, shards.Spool):
            yield from (e.entry.path for e in self.listing if e.is_named or _named_format(e))


def discover(selection: Selection, *avoid: str | None, all_shards: bool = False) -> Found:
    """The selection's images, in order. The walk stays out of the folders in `avoid`."""
    if [*selection.paths, selection.files_from].count(STREAM) > 1:
        raise UsageError("standard input can be read only once")
    if STREAM in selection.paths and not selection.is_one_file:
        raise UsageError("standard input must be the only INPUT")
    listing = listed(selection, [folder for folder in avoid if folder and folder != STREAM])
    if selection.shard[1] == 1 or all_shards or selection.is_one_file:
        found = _sort_out(Found(()), listing)
    else:
        spool = shards.Spool(listing)
        found = _sort_out(Found(spool), shards.with_namesakes(spool, selection.shard))
    if not found.inputs and not any(each.is_named or _as_input(each) for each in found.listing):
        where = ", ".join(filter(None, [*selection.paths, selection.files_from]))
        why = "".join(f"; {each.input}: {each.error}" for each in found.unreadable[:1])
        raise UsageError(f"no images found in {where}{why}")
    _check_access([each.path for each in found.inputs[:_TRIAL_READS]])
    return found


def _sort_out(found: Found, listing: Iterable[Listed]) -> Found:
    files = []
    for each in _once_each(sorted(listing, key=_as_walked)):
        if cause := _objection(each):
            found.unreadable.append(Result(each.entry.path, None, "failed", cause))
        else:
            files.append(each)
    files, side_files = _looked_up(files)
    paths = [each.entry.path for each in files]
    for path, source in zip(paths, storage.for_each(_as_input, files, paths), strict=True):
        if source is not None:
            beside = side_files.of(path)
            found.inputs.append(source._replace(sidecars=beside) if beside else source)
    attached = {path for source in found.inputs for path in source.sidecars}
    found.others = len(files) - len(found.inputs) - len(attached.intersection(paths))
    return found


def _as_walked(each: Listed) -> tuple[int, str]:
    """By name, with a folder's content right at the folder's place."""
    return each.origin, each.relative.replace("/", "\0")


def _once_each(files: Iterable[Listed]) -> Iterator[Listed]:
    """`find` lists a folder and then its files, which are not two inputs."""
    seen: dict[str, str] = {}
    for each in files:
        earlier, seen[each.relative] = seen.get(each.relative), each.entry.path
        if earlier is None or not storage.is_same(earlier, each.entry.path):
            yield each


def _objection(each: Listed) -> str | None:
    if each.entry.error:
        return f"cannot list the folder: {each.entry.error}"
    if storage.is_url(each.entry.path) and not urls.stays_below(each.relative):
        return "its key has an empty part, . or .., so it has no place below OUTPUT"
    return None


def _looked_up(files: list[Listed]) -> tuple[list[Listed], sidecars.Index]:
    """The files, with the sizes of listed URLs, and the side files among or beside them."""
    index = sidecars.Index(each.entry.path for each in files)
    named = {each.entry.path: each.entry for each in files if each.is_named}
    for each in files:
        index.offer(each.entry.path)
    # Objects can be read without the right to list them.
    with suppress(AccessError):
        for entry in storage.beside(named):
            index.offer(entry.path)
            if entry.path in named and entry.kind == "file":
                named[entry.path] = entry
    return [e._replace(entry=named[e.entry.path]) if e.is_named else e for e in files], index


def _as_input(each: Listed) -> Input | None:
    """None for a file that is no image. One that was named is always tried."""
    entry, named = each.entry, _named_format(each)
    if entry.kind == "unknown" and not storage.is_url(entry.path):
        # Where even this fails, trying the file will report the cause.
        entry = storage.stat(entry.path) or entry
    if not each.is_named and entry.kind not in ("file", "unknown"):
        return None
    if entry.kind == "pipe":
        return _piped(entry, each.relative)
    if named is not None and named is not DICOM:
        return Input(entry.path, each.relative, entry.size)
    extension = _by_content(each, entry)
    return None if extension is None else Input(entry.path, each.relative, entry.size, extension)


def _named_format(each: Listed) -> Format | None:
    return by_extension(each.relative) if "." in each.relative else None


def _by_content(each: Listed, entry: Entry) -> str | None:
    """The output's extension, if the file is DICOM or an image without an extension.

    Content alone would not do: camera raw files begin like TIFFs, and backups like their originals.
    """
    is_due = each.is_named or _named_format(each) is not None
    is_bare = "." not in os.path.basename(entry.path)
    if not is_due and each.relative.rpartition(".")[2].lower() in sidecars.ENDINGS:
        return None
    if entry.kind == "other":
        return PNG.extension
    try:
        with storage.open_file(entry.path, header_only=True) as file:
            content = sniff(file.read(HEAD_BYTES))
            if content is DICOM:
                return _dicom_extension(file, each.is_named)
    except (ImageError, OSError):
        # A passing fault of the network must not make an image pass for another file.
        content, is_due = None, is_due or (is_bare and storage.is_url(entry.path))
    return (content or PNG).extension if is_due or (content and is_bare) else None


def _dicom_extension(file: BinaryIO, is_named: bool) -> str | None:
    from heq.formats.dicom import has_several_frames, holds_image

    file.seek(0)
    if not is_named and not holds_image(file):
        return None
    file.seek(0)
    return (TIFF if has_several_frames(file) else DICOM).extension


def _piped(entry: Entry, relative: str) -> Input:
    data = standard_input().read() if entry.path == STREAM else local.drained(entry.path)
    content = sniff(data or b"")
    if entry.path == STREAM:
        relative = f"stdin.{content.extensions[0]}" if content else "stdin"
    extension = (content or PNG).extension
    if content is DICOM:
        extension = _dicom_extension(BytesIO(data or b""), True) or extension
    return Input(entry.path, relative, len(data or b""), extension, data)


def _check_access(paths: list[str]) -> None:
    if len(paths) == _TRIAL_READS and all(map(storage.is_url, paths)):
        for path in paths:
            try:
                storage.store_of(path).open_file(path, True).close()
            except PermissionError:
                continue
            except OSError:
                pass
            return
        raise AccessError(f"{paths[0]}: access was refused, as it is to the inputs after it")
