"""What a case is made of."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One process."""

    command: str
    """The arguments of heq, quoted as for a POSIX shell."""
    stdin: str = ""
    """The path of a file to give as standard input."""
    is_threaded: bool = False
    """Files finish in any order, so the lines are sorted before they are compared."""
    calls: tuple[str, ...] = ()
    """Python expressions to evaluate, in place of a command."""

    def __str__(self) -> str:
        if self.calls:
            return f"{len(self.calls):,} Python calls"
        return f"heq {self.command}" + (f" < {self.stdin}" if self.stdin else "")


@dataclass(frozen=True)
class Case:
    """Steps that run one after another in a fresh folder, where `in` holds the inputs."""

    name: str
    steps: tuple[Step, ...]
