"""What the comparison of one program came to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum

from program import Program
from tools import ToolError


class Disagreement(Enum):
    UNSOUND = "the static check says race-free, and a run sees a race"
    FALSE_ERROR = "the static check reports an error that no run reproduces"
    LD_ALONE = "LD reports a race, and the monitor sees none"
    VALUES = "the CPU device and the host compute different values"
    UNSTABLE = "a change that means nothing alters the verdict"
    FAILURE = "ldls could not check or run a valid program"


@dataclass
class Outcome:
    #: Labels to count, such as the verdict.
    facts: set[str] = field(default_factory=set)
    disagreements: dict[Disagreement, str] = field(default_factory=dict)
    #: The run saw no race of any kind, so the results do not depend on the schedule.
    is_clean: bool = False
    has_race: bool = False
    #: The static verdict, of a program that ran to its end.
    verdict: str | None = None


Comparison = Callable[[Sequence[Program]], list[Outcome]]


def isolating_failures(compare: Comparison, programs: Sequence[Program]) -> list[Outcome]:
    """Halves a batch that fails as a whole, until the program to blame is alone."""
    if not programs:
        return []
    try:
        return compare(programs)
    except ToolError as error:
        if len(programs) == 1:
            return [Outcome(disagreements={Disagreement.FAILURE: str(error)})]
    half = len(programs) // 2
    halves = (programs[:half], programs[half:])
    return [outcome for part in halves for outcome in isolating_failures(compare, part)]
