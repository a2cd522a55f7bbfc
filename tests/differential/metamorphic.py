"""Judges the static verdicts of transformed programs by the runs of their originals."""

from __future__ import annotations

from collections.abc import Sequence

from outcome import Disagreement, Outcome
from program import Program
from tools import Ldls, ToolError, broken, scratch
from transforms import Transform
from verdicts import Result, rests_on_a_stride, split


def judge(transform: Transform, original: Outcome, result: Result) -> Outcome:
    outcome = Outcome({f"transformed: {transform.name}"})
    if len(result.regions) != 1:
        outcome.disagreements[Disagreement.FAILURE] = f"{len(result.regions)} regions were found"
        return outcome
    [region] = result.regions
    verdict = region["verdict"]
    change = f"with {transform.name}, {original.verdict} became {verdict}"
    if verdict == original.verdict:
        return outcome
    if transform.keeps_verdict:
        outcome.disagreements[Disagreement.UNSTABLE] = change
    elif verdict == "race-free" and original.has_race and not rests_on_a_stride(region):
        outcome.disagreements[Disagreement.UNSOUND] = change
    elif verdict == "race" and original.is_clean:
        outcome.disagreements[Disagreement.FALSE_ERROR] = change
    return outcome


def compare(
    ldls: Ldls, transform: Transform, originals: Sequence[tuple[Program, Outcome]]
) -> list[tuple[Program, Outcome]]:
    """Leaves out the programs that the transform does not change, and those that were not run."""
    chosen = [
        (program, outcome)
        for program, outcome in originals
        if outcome.verdict and transform.changes(program)
    ]
    if not chosen:
        return []
    batch = transform.batch([program for program, _ in chosen])
    if broken(batch):
        raise ToolError(f"the transform `{transform.name}` wrote a program that does not compile")
    with scratch() as folder:
        report, _ = ldls.check(batch.write(folder), [], [], on_one_core=transform.on_one_core)
    results = split(batch, report)[:: -1 if transform.reverses else 1]
    return [
        (program, judge(transform, outcome, result))
        for (program, outcome), result in zip(chosen, results, strict=True)
    ]
