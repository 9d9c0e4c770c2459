"""Finding the images among the files that a selection lists."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from typing import BinaryIO

from heq.batch import storage
from heq.batch.inputs import shards, sidecars
from heq.batch.inputs.exclusions import Exclusions
from heq.batch.inputs.label_names import mentions_of_depth
from heq.batch.inputs.listing import ListedFile, list_files, standard_input
from heq.batch.inputs.listing import Selection as Selection
from heq.batch.jobs import STREAM, Companion, Input, Result
from heq.batch.storage import AccessError, Entry, local, urls
from heq.errors import ImageError, UsageError, blaming
from heq.formats import foreign
from heq.formats.catalogue import DICOM, HEAD_BYTES, PNG, TIFF, Format, by_extension, sniff

# If this many objects in a row are refused, the credentials are at fault and not the objects.
_TRIAL_READS = 3


@dataclass
class Discovery:
    """The files of a selection, sorted into images and the rest."""

    listing: Iterable[ListedFile]
    """Under --shard, every file of every shard. Otherwise it is empty."""
    copy_rest: bool = False
    inputs: list[Input] = field(default_factory=list)
    """This shard's images, and those of other shards whose outputs could collide with theirs."""
    others: list[ListedFile] = field(default_factory=list)
    """The files that are passed over, being excluded, or neither images nor their side files."""
    unreadable: list[Result] = field(default_factory=list)
    """Folders that could not be listed, and keys that cannot be mirrored."""
    companions: list[Companion] = field(default_factory=list)
    """The OME companion files that are listed, or that lie beside a named file."""
    warnings: list[str] = field(default_factory=list)

    def advice(self) -> list[str]:
        """How to convert the videos, raw files and the like that are passed over."""
        return foreign.advice_for(e.entry.path for e in self.others if not e.is_excluded)

    def paths(self) -> Iterator[str]:
        """The paths that must not be overwritten: inputs, side files and excluded files."""
        for source in self.inputs:
            yield from (source.path, *source.sidecars) if source.data is None else ()
        yield from (each.path for each in self.companions)
        yield from (e.entry.path for e in self.others if self.copy_rest or e.is_excluded)
        for each in self.listing:
            if self.copy_rest or each.is_excluded or each.is_named or _named_format(each):
                yield each.entry.path

    def rest(self) -> Iterator[Input]:
        """The other files and listed companions, except for pipes, devices and broken links."""
        listed = (each for each in self.companions if each.is_listed)
        companions = (ListedFile(0, e.relative, Entry(e.path, "unknown"), False) for e in listed)
        for each in (*self.others, *companions):
            entry = _described(each.entry)
            # A named file that is missing gets a job, which reports that.
            if entry.kind in ("file", "unknown") or (each.is_named and entry.kind == "other"):
                yield _file_input(entry, each.relative)


def discover(selection: Selection, *avoid: str | None, all_shards: bool = False) -> Discovery:
    """Find the selection's images, in order. Folders in `avoid` are skipped."""
    if [*selection.paths, selection.files_from].count(STREAM) > 1:
        raise UsageError("standard input can be read only once")
    if STREAM in selection.paths and not selection.is_one_file:
        raise UsageError("standard input must be the only INPUT")
    exclusions = Exclusions(selection.exclude, selection.include)
    listing = list_files(selection, [e for e in avoid if e and e != STREAM], exclusions)
    copy_rest = selection.copy_rest and not selection.is_one_file
    every: Iterable[ListedFile]
    if selection.shard[1] == 1 or all_shards or selection.is_one_file:
        found = _classify(Discovery((), copy_rest), every := list(listing), exclusions)
    else:
        every = shards.SpooledListing(listing)
        related = shards.own_and_related(every, selection.shard)
        found = _classify(Discovery(every, copy_rest), related, exclusions)
    if selection.spares_labels:
        found.inputs = _with_suspicions(found.inputs, every, set(selection.paths))
    # The patterns have met the files of every shard, so one shard's lack of a match is no warning.
    found.warnings = exclusions.warnings()
    included = (each for each in found.listing if not each.is_excluded)
    if not found.inputs and not any(each.is_named or _as_input(each) for each in included):
        listed = "the piped list" if selection.files_from == STREAM else selection.files_from
        where = ", ".join(filter(None, [*selection.paths, listed]))
        why = "".join(f"; {each.input}: {each.error}" for each in found.unreadable[:1])
        where += " that match --include" if selection.include else ""
        where += " after --exclude" if selection.exclude else ""
        why += "".join(f". {each}" for each in found.advice())
        raise UsageError(f"no images found in {where}{why}")
    _check_access([each.path for each in found.inputs[:_TRIAL_READS]])
    return found


def every_image_in(folder: str) -> list[Input]:
    """A folder's images. It is an error if anything that may be one cannot be read."""
    found = discover(Selection((folder,), spares_labels=True))
    for result in found.unreadable:
        raise UsageError(f"{result.input}: {result.error}")
    for each in found.others:
        if _named_format(each) or "." not in os.path.basename(each.relative):
            entry = storage.stat(each.entry.path)
            with blaming(each.entry.path, UsageError):
                if entry is None or entry.kind != "pipe":
                    storage.open_file(each.entry.path, header_only=True).close()
    return found.inputs


def images_in(folder: str, avoid: Sequence[str]) -> Iterator[str]:
    """Yield the paths of a folder's images as they are found, outside the folders in `avoid`."""
    # A user may have the right to write objects but not to list them.
    with suppress(AccessError):
        files = list_files(Selection((folder,)), avoid, Exclusions())
        yield from (each.entry.path for each in files if _as_input(each))


class Partners:
    """Finds each input's counterpart in another folder: its mask, ground truth or result."""

    def __init__(self, path: str, selection: Selection) -> None:
        inputs = discover(Selection((path,))).inputs
        self._only = path if selection.is_one_file and not storage.is_folder(path) else None
        self._by_name = {source.relative: source.path for source in inputs}
        self._by_stem: dict[str, list[str]] = {}
        for source in inputs:
            self._by_stem.setdefault(posixpath.splitext(source.relative)[0], []).append(source.path)

    def find(self, source: Input) -> str | None:
        """For a.jpg, this is a.jpg if it exists, or else the only a.jpg.* or the only a.*."""
        if self._only or source.relative in self._by_name:
            return self._only or self._by_name[source.relative]
        stems = source.relative, posixpath.splitext(source.relative)[0]
        matches = next((self._by_stem[stem] for stem in stems if stem in self._by_stem), [])
        return matches[0] if len(matches) == 1 else None


def _classify(found: Discovery, listing: Iterable[ListedFile], exclusions: Exclusions) -> Discovery:
    files = []
    for each in _without_repeats(sorted(listing, key=_walk_order)):
        if each.is_excluded and not found.copy_rest:
            found.others.append(each)
        elif cause := _listing_error(each):
            found.unreadable.append(Result(each.entry.path, None, "failed", cause))
        elif _is_companion(each):
            found.companions.append(Companion(each.entry.path, each.relative, True))
        else:
            files.append(each)
    listed = {each.relative for each in found.companions}
    files, side_files, nearby = _look_up_siblings(files, exclusions)
    found.companions += [each for each in nearby if each.relative not in listed]
    paths = [each.entry.path for each in files]
    as_input = partial(_as_input, copy_rest=found.copy_rest)
    for each, source in zip(files, storage.map_requests(as_input, files, paths), strict=True):
        if source is None:
            found.others.append(each)
        else:
            beside = side_files.of(source.path)
            found.inputs.append(source._replace(sidecars=beside) if beside else source)
    attached = {path for source in found.inputs for path in source.sidecars}
    found.others = [each for each in found.others if each.entry.path not in attached]
    return found


def _with_suspicions(
    inputs: list[Input], every: Iterable[ListedFile], named: set[str]
) -> list[Input]:
    """Say of each input that is not `named` whether it may be labels, or even a depth map.

    The latter needs an image, in any shard and excluded or not, whose path speaks less of depth.
    So a folder called nyu_depth does not make depth maps of all that it holds.
    """
    fewest = 0
    if any(mentions_of_depth(each.relative) for each in inputs):
        fewest = min((mentions_of_depth(e.relative) for e in every if _named_format(e)), default=0)

    def suspected(source: Input) -> Input:
        names_depth = mentions_of_depth(source.relative) > fewest
        return source._replace(may_be="depth" if names_depth else "labels")

    return [each if each.path in named else suspected(each) for each in inputs]


def _is_companion(each: ListedFile) -> bool:
    is_file = each.entry.kind in ("file", "unknown")
    return sidecars.is_companion(each.relative) and is_file and not each.is_excluded


def _walk_order(each: ListedFile) -> tuple[int, str]:
    """A sort key for names, under which a folder's content comes at the folder's own place."""
    return each.origin, each.relative.replace("/", "\0")


def _without_repeats(files: Iterable[ListedFile]) -> Iterator[ListedFile]:
    """Drop repeats, which arise when `find` lists a folder and then the files in it."""
    seen: dict[str, str] = {}
    for each in files:
        earlier, seen[each.relative] = seen.get(each.relative), each.entry.path
        if earlier is None or not storage.is_same(earlier, each.entry.path):
            yield each


def _listing_error(each: ListedFile) -> str | None:
    if each.entry.error:
        return f"cannot list the folder: {each.entry.error}"
    if storage.is_url(each.entry.path) and not urls.stays_below(each.relative):
        return (
            "its key contains '//', '.' or '..' as a folder, so it cannot be written below OUTPUT"
        )
    return None


def _look_up_siblings(
    files: list[ListedFile], exclusions: Exclusions
) -> tuple[list[ListedFile], sidecars.SidecarIndex, list[Companion]]:
    """List the folders of the named files, to learn the sizes of URLs and to find side files."""
    index = sidecars.SidecarIndex(each.entry.path for each in files)
    named = {each.entry.path: each.entry for each in files if each.is_named}
    places = {
        os.path.dirname(e.entry.path): posixpath.dirname(e.relative) for e in files if e.is_named
    }
    companions = []
    for each in files:
        if not each.is_excluded:
            index.add(each.entry.path)
    for entry in _listable_siblings(named):
        if entry.path in named and entry.kind == "file":
            named[entry.path] = entry
        folder, name = os.path.split(entry.path)
        relative = posixpath.join(places.get(folder, ""), name)
        if exclusions.excludes(relative):
            continue
        index.add(entry.path)
        if sidecars.is_companion(entry.path):
            companions.append(Companion(entry.path, relative, False))
    files = [e._replace(entry=named[e.entry.path]) if e.is_named else e for e in files]
    return files, index, sorted(companions)


def _listable_siblings(paths: Iterable[str]) -> Iterator[Entry]:
    for store, own in storage.by_store(paths).items():
        # A user may have the right to read objects but not to list them.
        with suppress(AccessError):
            yield from store.siblings(own)


def _described(entry: Entry) -> Entry:
    """The entry with its kind, size and version, unless learning those would take a request."""
    if entry.kind != "unknown" or storage.is_url(entry.path):
        return entry
    # If `stat` fails, the job will report the cause when it opens the file.
    if (found := storage.stat(entry.path)) is None:
        return entry
    permissions = found.permissions & entry.permissions
    return found if permissions == found.permissions else found._replace(permissions=permissions)


def _as_input(each: ListedFile, copy_rest: bool = False) -> Input | None:
    """Return None for a file that is excluded or is not an image.

    A file that the user named is always tried, unless it can be copied instead.
    """
    if each.is_excluded:
        return None
    entry, named = _described(each.entry), _named_format(each)
    if copy_rest and entry.kind in ("file", "unknown"):
        each = each._replace(is_named=False)
    if not each.is_named and entry.kind not in ("file", "unknown"):
        return None
    if entry.kind == "pipe":
        return _piped_input(entry, each.relative)
    if named is not None and named is not DICOM:
        extension: str | None = ""
    elif (extension := _extension_by_content(each, entry)) is None:
        return None
    return _file_input(entry, each.relative, extension or "")


def _file_input(entry: Entry, relative: str, extension: str = "") -> Input:
    path, size, version = entry.path, entry.size, entry.version
    return Input(path, relative, size, extension, version=version, permissions=entry.permissions)


def _named_format(each: ListedFile) -> Format | None:
    return by_extension(each.relative) if "." in each.relative else None


def _extension_by_content(each: ListedFile, entry: Entry) -> str | None:
    """The output's extension, if the file is DICOM or an image without an extension.

    Other files are not judged by content, since camera raw files begin like TIFFs, and backups like
    their originals.
    """
    must_try = each.is_named or _named_format(each) is not None
    lacks_extension = "." not in os.path.basename(entry.path)
    if not must_try and sidecars.may_be_side_file(each.relative):
        return None
    if entry.kind == "other":
        return PNG.extension
    try:
        with storage.open_file(entry.path, header_only=True) as file:
            content = sniff(file.read(HEAD_BYTES))
            if content is DICOM:
                return _dicom_extension(file, each.is_named)
    except (ImageError, OSError):
        # A transient network error must not cause an image to be skipped as some other file.
        content, must_try = None, must_try or (lacks_extension and storage.is_url(entry.path))
    return (content or PNG).extension if must_try or (content and lacks_extension) else None


def _dicom_extension(file: BinaryIO, is_named: bool) -> str | None:
    from heq.formats.dicom import has_several_frames, holds_image  # This imports imagecodecs.

    file.seek(0)
    if not is_named and not holds_image(file):
        return None
    file.seek(0)
    return (TIFF if has_several_frames(file) else DICOM).extension


def _piped_input(entry: Entry, relative: str) -> Input:
    data = standard_input().read() if entry.path == STREAM else local.read_pipe(entry.path)
    content = sniff(data or b"")
    if entry.path == STREAM:
        relative = f"stdin.{content.extensions[0]}" if content else "stdin"
    extension = (content or PNG).extension
    if content is DICOM:
        extension = _dicom_extension(BytesIO(data or b""), True) or extension
    return Input(entry.path, relative, len(data or b""), extension, data)


def _check_access(paths: list[str]) -> None:
    """End the run early if the credentials can read none of the first few objects."""
    if len(paths) == _TRIAL_READS and all(map(storage.is_url, paths)):
        for path in paths:
            try:
                storage.store_of(path).open_file(path, True).close()
            except PermissionError:
                continue
            except OSError:
                pass
            return
        raise AccessError(f"{paths[0]}: access was refused to this and the next inputs")
