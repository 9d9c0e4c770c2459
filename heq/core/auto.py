"""Deciding what an image needs."""

from dataclasses import dataclass

from heq.core.curve import Curve
from heq.core.tones import Tones


@dataclass(frozen=True)
class Decision:
    action: str
    reason: str
    curve: Curve


def decide(tones: Tones) -> Decision:
    return Decision("none", "", tones.linear())
