"""Finding each input's counterpart in another folder: its mask, ground truth or result."""

import posixpath

from heq.batch import storage
from heq.batch.inputs.discover import Selection, discover
from heq.batch.jobs import Input


class Partners:
    """The images of another folder, found by relative path without extension."""

    def __init__(self, path: str, selection: Selection) -> None:
        inputs = discover(Selection((path,))).inputs
        self._only = path if selection.is_one_file and not storage.is_folder(path) else None
        self._by_name = {source.relative: source.path for source in inputs}
        self._by_stem: dict[str, list[str]] = {}
        for source in inputs:
            self._by_stem.setdefault(posixpath.splitext(source.relative)[0], []).append(source.path)

    def find(self, source: Input) -> str | None:
        """The file of the same name, or else the only one with its name or stem as stem."""
        if self._only or source.relative in self._by_name:
            return self._only or self._by_name[source.relative]
        stems = source.relative, posixpath.splitext(source.relative)[0]
        matches = next((self._by_stem[stem] for stem in stems if stem in self._by_stem), [])
        return matches[0] if len(matches) == 1 else None
