"""The small languages of compare and choose: methods with their options, metrics and rules."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from itertools import product
from typing import Any, NamedTuple

from heq.batch.storage import urls
from heq.core import options as rules
from heq.core.common_options import SELECTION, common
from heq.core.methods import ALIASES, METHODS
from heq.core.methods.base import Method
from heq.errors import UsageError
from heq.report.scores import METRICS, Metric, Requirement

USUAL_METHODS = "equalize,bbhe,dsihe,rsihe,bhepl,atce,clahe"
SAMPLE_SIZE = 24
# These options hold for every method, and for the original too.
PIXELS = [*common("range"), *SELECTION]

_ALL = "all"
_NAMES = [*METHODS, *ALIASES, _ALL]
_MOST_SETTINGS = 500


class MethodSpec(NamedTuple):
    text: str
    method: type[Method]
    keywords: dict[str, Any]
    """Values as they were typed, or True for a bare switch."""


def parse_methods(lists: Iterable[str]) -> list[MethodSpec]:
    """A comma starts a method only before a method's name. Elsewhere it is part of a value."""
    before_a_name = rf"(?i)\s*,\s*(?=(?:{'|'.join(_NAMES)})\s*(?:[:,]|$))"
    texts = [text for each in lists for text in re.split(before_a_name, each.strip(" ,"))]
    for text in texts:
        # A signed query must be refused before any other message can repeat it.
        for url in re.findall(r"(?=\b([\w+.-]+(?:::[\w+.-]+)*://.*))", text, re.DOTALL):
            urls.validated(url)
    every = [name for name, method in METHODS.items() if not method.needs_option()]
    expanded = (each for text in texts for each in (every if text.lower() == _ALL else [text]))
    return list({spec.text: spec for text in expanded for spec in _grid(text)}.values())


def check_grid_size(settings: int) -> None:
    if settings > _MOST_SETTINGS:
        raise UsageError(
            f"--methods gives {settings:,} settings, above the limit of {_MOST_SETTINGS}; "
            "try a coarser grid first"
        )


def parse_metric(flag: str, word: str) -> Metric:
    if (name := word.strip().lower().replace("color", "colour")) not in METRICS:
        raise UsageError(f"{flag}: {_unknown('metric', word, METRICS)}")
    return METRICS[name]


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
    return Requirement(parse_metric("--require", match[1]).name, match[2], float(match[3]))


def _grid(text: str) -> Iterator[MethodSpec]:
    """One method, with each combination of the values of its options."""
    typed, colon, rest = text.partition(":")
    if (name := typed.strip().lower()) == _ALL:
        raise UsageError(f"--methods {text}: 'all' takes no options; write all,clahe:tiles=4")
    if name not in _NAMES:
        stray = next((w for w in map(str.strip, typed.split(",")) if w.lower() not in _NAMES), name)
        raise UsageError(f"--methods: {_unknown('method', stray, _NAMES)}")
    own_name, *implied = ALIASES.get(name, name).split(":")
    method = METHODS[own_name]
    known = {each.flag: each for each in method.options()}
    forms = (
        flag.replace("-", "[-_]") + ("(?:[=:]|$)" if each.rule is rules.SWITCH else "=")
        for flag, each in known.items()
    )
    # A colon starts an option only before a known one, so that values may hold colons.
    head, *settings = re.split(f":(?={'|'.join(forms)})", colon + rest)
    if head:
        stray = re.split("[=:]", head[1:])[0]
        cause = f"{stray} needs =VALUE" if stray in known else _unknown("option", stray, known)
        raise UsageError(f"--methods {text}: {cause}")
    axes = [_alternatives(each, known) for each in settings]
    check_grid_size(math.prod(map(len, axes)))
    for chosen in product(*axes):
        yield MethodSpec(":".join([name, *chosen]), method, _keywords([*implied, *chosen], known))


def _alternatives(setting: str, known: dict[str, rules.Option]) -> list[str]:
    """tiles=4,8 is two settings. mend=dark,cast is one, since that option takes a list."""
    key, equals, value = setting.partition("=")
    rule = known[key.replace("_", "-")].rule
    if not equals or _allows(rule, value):
        return [setting]
    values = [each.strip() for each in value.split(",")]
    for stray in (each.partition(":")[0] for each in values[1:] if not _allows(rule, each)):
        if get_close_matches(stray.lower(), METHODS, 1):
            raise UsageError(f"--methods: {_unknown('method', stray, _NAMES)}")
    return [f"{key}={each}" for each in dict.fromkeys(values)]


def _allows(rule: rules.Rule, value: str) -> bool:
    with suppress(ValueError):
        rule.parse(value)
        return True
    return False


def _keywords(settings: Iterable[str], known: dict[str, rules.Option]) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for key, equals, value in (setting.partition("=") for setting in settings):
        option = known[key.replace("_", "-")]
        if option.rule.names_file:
            value = urls.validated(value)
        if option.rule.separator is None and option.name in keywords:
            value = f"{keywords[option.name]},{value}"
        keywords[option.name] = value if equals else True
    return keywords


def _unknown(kind: str, word: str, known: Iterable[str]) -> str:
    guesses = get_close_matches(word.lower(), list(known), 1)
    hint = f" (did you mean {guesses[0]}?)" if guesses else ""
    return f"there is no {kind} {word!r}{hint}; choose from {', '.join(known)}"
