"""Keeping an output no more open to other users than the files that it is made from."""

from __future__ import annotations

import os
import stat
from functools import lru_cache
from typing import NamedTuple

_OWNER, _GROUP, _OTHERS = 0o600, 0o060, 0o006


class Permissions(NamedTuple):
    """The most that a file may allow, before the umask. Its owner may always read and write."""

    mode: int = _OWNER | _GROUP | _OTHERS
    group: int | None = None
    """The group that the mode's group bits are meant for."""

    def mode_in(self, group: int | None) -> int:
        """The mode for a file of this group. The members of another may do what anyone may."""
        if self.group in (None, group):
            return self.mode
        return self.mode & (_OWNER | (self.mode & _OTHERS) << 3 | _OTHERS)

    def __and__(self, other: Permissions) -> Permissions:
        return _both(self, other)


UNLIMITED = Permissions()


def permissions_of(status: os.stat_result) -> Permissions:
    """Those of a file, or of what lies in a folder, which is open to all who may enter it."""
    return _of_mode(status.st_mode, status.st_gid)


# These two are cached so that a million inputs share a few values.
@lru_cache(256)
def _of_mode(mode: int, group: int) -> Permissions:
    if stat.S_ISDIR(mode):
        mode = (_GROUP if mode & stat.S_IXGRP else 0) | (_OTHERS if mode & stat.S_IXOTH else 0)
    return Permissions(_OWNER | mode & (_GROUP | _OTHERS), group)


@lru_cache(256)
def _both(first: Permissions, second: Permissions) -> Permissions:
    """What both allow. The result names one group, so it takes the one that has extra rights."""
    favours_group = first.mode_in(None) != first.mode
    group = first.group if favours_group else second.group
    return Permissions(first.mode_in(group) & second.mode_in(group), group)
