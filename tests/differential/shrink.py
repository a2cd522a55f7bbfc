"""Removes all from a program that a disagreement does not need."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from outcome import Comparison, Disagreement, isolating_failures
from program import Block, Program
from tools import compilable

#: Candidates that are tried with one compiler call.
ROUND = 16


def smaller_blocks(block: Block) -> Iterator[Block]:
    """The block with one statement dropped, or replaced by what it encloses, at any depth."""
    for at, statement in enumerate(block):
        before, after = block[:at], block[at + 1 :]
        if statement.text != "JITTER();":
            yield before + after
        for which, inner in enumerate(statement.blocks):
            yield before + inner + after
            for smaller in smaller_blocks(inner):
                blocks = (*statement.blocks[:which], smaller, *statement.blocks[which + 1 :])
                yield (*before, replace(statement, blocks=blocks), *after)


def first_failing(
    candidates: list[Program], compare: Comparison, kind: Disagreement
) -> Program | None:
    for start in range(0, len(candidates), ROUND):
        some = candidates[start : start + ROUND]
        for program, outcome in zip(some, isolating_failures(compare, some), strict=True):
            if kind in outcome.disagreements:
                return program
    return None


def shrink(program: Program, compare: Comparison, kind: Disagreement) -> Program:
    while True:
        bodies = dict.fromkeys(smaller_blocks(program.body))
        candidates = [replace(program, body=body) for body in bodies]
        candidates.sort(key=lambda it: len(it.source("")))
        smaller = first_failing(compilable(candidates), compare, kind) if candidates else None
        if smaller is None:
            return program
        program = smaller
