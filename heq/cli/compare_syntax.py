"""The small languages of compare: lists of methods with their options, and requirements."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, NamedTuple

from heq.batch.storage import urls
from heq.core import options as rules
from heq.core.methods import HINTS, METHODS
from heq.core.methods.base import Method
from heq.errors import MissingOptionError, UsageError
from heq.report.scores import METRIC_NAMES, Requirement

_ALL = "all"


class MethodSpec(NamedTuple):
    text: str
    method: type[Method]
    keywords: dict[str, Any]
    """Values as they were typed, or True for a bare switch."""


def parse_methods(lists: Iterable[str]) -> list[MethodSpec]:
    """A comma starts a method only before a method's name, so that values may hold commas."""
    names = "|".join([*METHODS, _ALL, *(f"(?i:{name})" for name in HINTS)])
    before_a_name = rf"\s*,\s*(?=(?:{names})\s*(?:[:,]|$))"
    texts = [text for each in lists for text in re.split(before_a_name, each.strip(" ,"))]
    for text in texts:
        # A signed query must be refused before any other message can repeat it.
        for url in re.findall(r"(?=\b([\w+.-]+(?:::[\w+.-]+)*://.*))", text, re.DOTALL):
            urls.validated(url)
        last = text.rpartition(",")[2].strip()
        if "," in text and last.isalpha() and get_close_matches(last, list(METHODS), 1):
            raise UsageError(f"--methods: {_unknown_method(last)}")
    every = [name for name, method in METHODS.items() if not _needs_input(method)]
    expanded = (each for text in texts for each in (every if text == _ALL else [text]))
    return [_method(text) for text in dict.fromkeys(expanded)]


def parse_spaces(lists: Iterable[str]) -> list[str]:
    try:
        spaces = [rules.SPACE.parse(name) for each in lists for name in each.split(",")]
    except ValueError as allowed:
        raise UsageError(f"each of --spaces must be {allowed}") from None
    return list(dict.fromkeys(spaces))


def parse_requirement(text: str) -> Requirement:
    match = re.fullmatch(
        r"\s*(\w+)\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*", text.lower()
    )
    if match is None:
        raise UsageError(
            f"--require takes a metric, >=, <=, > or < and a number, as in ssim>=0.8, not {text!r}"
        )
    if match[1] not in METRIC_NAMES:
        raise UsageError(f"--require: {_unknown('metric', match[1], METRIC_NAMES)}")
    return Requirement(match[1], match[2], float(match[3]))


def _needs_input(method: type[Method]) -> bool:
    """True for a method that cannot run on the image alone, as `match` cannot."""
    try:
        return method.parse().reads_own_csv
    except MissingOptionError:
        return True


def _method(text: str) -> MethodSpec:
    name = text.partition(":")[0]
    if name == _ALL:
        raise UsageError(f"--methods {text}: all takes no options; write all,clahe:tiles=4")
    if name not in METHODS:
        stray = next((word for word in name.split(",") if word.strip() not in METHODS), name)
        raise UsageError(f"--methods: {_unknown_method(stray.strip())}")
    known = {each.flag: each for each in METHODS[name].options()}
    forms = (
        flag.replace("-", "[-_]") + ("(?:[=:]|$)" if each.rule is rules.SWITCH else "=")
        for flag, each in known.items()
    )
    # A colon starts an option only before a known one, so that values may hold colons.
    head, *settings = re.split(f":(?={'|'.join(forms)})", text)
    if head != name:
        stray = re.split("[=:]", head[len(name) + 1 :])[0]
        cause = f"{stray} needs =VALUE" if stray in known else _unknown("option", stray, known)
        raise UsageError(f"--methods {text}: {cause}")
    keywords: dict[str, Any] = {}
    for key, equals, value in (setting.partition("=") for setting in settings):
        option = known[key.replace("_", "-")]
        if option.rule.names_file:
            value = urls.validated(value)
        if option.rule.separator is None and option.name in keywords:
            value = f"{keywords[option.name]},{value}"
        keywords[option.name] = value if equals else True
    return MethodSpec(text, METHODS[name], keywords)


def _unknown_method(word: str) -> str:
    if hint := HINTS.get(word.lower()):
        return f"there is no method {word!r}; {hint}"
    return _unknown("method", word, [*METHODS, _ALL])


def _unknown(kind: str, word: str, known: Iterable[str]) -> str:
    guesses = get_close_matches(word.lower(), list(known), 1)
    hint = f" (did you mean {guesses[0]}?)" if guesses else ""
    return f"there is no {kind} {word!r}{hint}; choose from {', '.join(known)}"
