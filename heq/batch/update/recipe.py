"""The settings of a run that affect its outputs, in one spelling, and how two runs' differ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from heq import __version__
from heq.batch import storage
from heq.batch.sets.grouping import Grouping
from heq.batch.source.targets import NamedFiles
from heq.batch.update.contents import Contents
from heq.batch.update.names import as_utf8
from heq.core.methods import Method
from heq.core.options import Option
from heq.core.tone.target import TargetShape
from heq.formats.catalogue import Encoding

_OF_COPIES = ("heq", "--keep-dates")


class Recipe(NamedTuple):
    """The options that affect outputs. Those that choose files show in each job's paths."""

    method: Method
    named: NamedFiles
    encoding: Encoding
    grouping: Grouping
    keep_dates: bool
    all_images: bool

    def settings(self, contents: Contents) -> dict[str, str]:
        """Those that are not the default. A named file counts by its name and its content."""
        named = {option: as_utf8(name) for option, name in self.named.short_names().items()}
        for option, path in self.named._asdict().items():
            # From a folder of masks, each result depends only on its own.
            if path is not None and not (option == "mask" and storage.is_folder(path)):
                named[option] += f" {contents.digest_below(path, NamedFiles(path).all_files())}"
        switches = {
            "joint": self.grouping.joint,
            "keep_dates": self.keep_dates,
            "all_images": self.all_images,
        }
        given = {name: value for name, value in (asdict(self.encoding) | switches).items() if value}
        options = {**changed_options(self.method), **given, **named}
        flags = {f"--{name.replace('_', '-')}": repr(value) for name, value in options.items()}
        return {"heq": __version__, "method": self.method.name(), **flags}


def difference(old: Mapping[str, str], new: Mapping[str, str], *, for_copy: bool) -> str:
    """How two runs' settings differ, in words. It is empty if they do not."""
    names = [n for n in (_OF_COPIES if for_copy else {**old, **new}) if old.get(n) != new.get(n)]
    if "heq" in names or "method" in names:
        return "heq's version changed" if "heq" in names else "the method changed"
    verbs = {(True, True): "changed", (True, False): "was left out", (False, True): "was added"}
    return " and ".join(f"{name} {verbs[name in old, name in new]}" for name in names)


def changed_options(method: Method) -> dict[str, Any]:
    """The options that differ from their defaults, in one spelling for each value."""

    def default(option: Option) -> Any:
        return None if option.default is None else _canonical(option.rule.parse(option.default))

    values = (
        (o, _canonical(getattr(method if hasattr(method, o.name) else method.common, o.name)))
        for o in method.options()
    )
    return {option.name: value for option, value in values if value != default(option)}


def _canonical(value: Any) -> Any:
    if isinstance(value, TargetShape):
        return (value.name, tuple(map(float, value.numbers)))
    # The order of names, such as the faults of --mend, has no meaning.
    is_names = isinstance(value, tuple) and all(isinstance(each, str) for each in value)
    return sorted(value) if is_names else value
