"""Compares the static verdict of each program with what a run of it sees."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from outcome import Disagreement, Outcome
from program import Batch, Language, Program
from tools import COMPILING, Json, Ldls, ToolError, scratch

RACES = ("data-race", "scoped-race", "barrier-divergence")
SEEN = ("confirmed", "input-dependent")
KERNEL_RUN = ["--run", "--device", "cpu", "--all-blocks", "--max-steps", "2000000"]
KERNEL_RUN += ["--arg", "a=iota", "--arg", "b=iota", "--arg", "in=random"]
WHOLE_RUN = ["--run-main", "--monitor-all", "--single-run", "--device", "cpu", "--timeout", "900"]
#: The generator meets all other assumptions. These rule out values that only the run knows.
UNCHECKED = re.compile("stays inside its row|is positive|overlap itself|is a multiple")
FIRST_REPEATS, RETRY_REPEATS = 2, 40
#: A directed run has a fixed time for all its pauses, which few programs can share.
RETRY_GROUP = 6
LARGEST_WITNESS = 64


@dataclass
class Result:
    """One program's share of a report."""

    regions: list[Json] = field(default_factory=list)
    diagnostics: list[Json] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def seen(self, *codes: str) -> list[Json]:
        return [it for it in self.diagnostics if it["code"] in codes and status(it) in SEEN]

    def unconfirmed_errors(self) -> list[Json]:
        errors = (it for it in self.diagnostics if it["severity"] == "error")
        return [it for it in errors if status(it) not in SEEN]


def status(diagnostic: Json) -> str:
    return str((diagnostic["run"] or {}).get("status"))


def describe(diagnostic: Json) -> str:
    detail = (diagnostic["run"] or {}).get("detail")
    return f"{diagnostic['code']}: {diagnostic['message']} [{status(diagnostic)}: {detail}]"


def run(ldls: Ldls, programs: Sequence[Program], repeats: int) -> list[Result]:
    batch = Batch(programs)
    with scratch() as folder:
        if batch.has_main:
            report, _ = ldls.check(batch.write(folder), WHOLE_RUN, [COMPILING])
        elif batch.language is Language.CUDA:
            report, _ = ldls.check(batch.write(folder), KERNEL_RUN, [COMPILING])
        else:
            # The optimiser would remove some of the accesses that race.
            arguments = ["--run-main", "--monitor-all", "--single-run", "--timeout", "900"]
            if repeats > FIRST_REPEATS:
                arguments.remove("--single-run")
            report, _ = ldls.check(batch.write(folder), arguments, ["-O0"], repeats)
    return split(batch, report)


def split(batch: Batch, report: Json) -> list[Result]:
    results = [Result() for _ in batch.programs]
    owners: dict[str, Result] = {}
    for region in report["regions"]:
        index = batch.index_at(region["line"])
        if index is not None:
            results[index].regions.append(region)
            owners[region["name"]] = results[index]
    for diagnostic in report["diagnostics"]:
        places = [diagnostic, *diagnostic["accesses"]]
        places += [call for access in diagnostic["accesses"] for call in access["calls"]]
        indices = [it for place in places if (it := batch.index_at(place["line"])) is not None]
        owner = owners.get(diagnostic["region"]) or (results[indices[0]] if indices else None)
        if owner:
            owner.diagnostics.append(diagnostic)
    for failure in report["failures"]:
        owner = next((it for name, it in owners.items() if f"`{name}`" in failure), None)
        if owner is None:
            raise ToolError(failure)
        owner.failures.append(failure)
    return results


def witness_size(diagnostic: Json) -> int:
    """The `n` that a finding needs, or 0."""
    witness = diagnostic["witness"] or {"values": {}, "threads": []}
    needed = [1 + value for thread in witness["threads"] for value in thread["iteration"].values()]
    return int(max([*witness["values"].values()] or [0, *needed]))


def is_too_large(diagnostic: Json) -> bool:
    team_size = (diagnostic["witness"] or {}).get("team_size") or 0
    return max(witness_size(diagnostic), team_size) > LARGEST_WITNESS


def for_witness(program: Program, diagnostic: Json) -> Program:
    """The same OpenMP program, with the sizes that a finding needs."""
    witness, size = diagnostic["witness"] or {}, program.size
    if "UNKNOWN" in program.frame:
        size = min(witness_size(diagnostic), LARGEST_WITNESS) or size
    if "num_threads" in program.frame:
        return replace(program, size=size)
    team_size = max(witness.get("team_size") or 0, size, program.team_size)
    return replace(program, size=size, team_size=min(team_size, LARGEST_WITNESS))


def ld_alone(run: Json) -> str | None:
    return next((it for it in run.get("notes", []) if "the monitor saw no race" in it), None)


def rests_on_a_stride(region: Json) -> bool:
    return any(map(UNCHECKED.search, region["assumptions"]))


def judge(result: Result) -> Outcome:
    outcome = Outcome()
    if len(result.regions) != 1:
        outcome.disagreements[Disagreement.FAILURE] = f"{len(result.regions)} regions were found"
        return outcome
    [region] = result.regions
    verdict, run = region["verdict"], region["run"] or {}
    if result.seen("out-of-bounds", "deadlock"):
        # Sizes that ldls chose can leave the ranges that the generator planned for.
        outcome.facts.add("left out: the run faulted")
        return outcome
    if result.failures or not run or "internal error" in (region["reason"] or ""):
        cause = "; ".join(result.failures) or region["reason"] or "it was not run"
        outcome.disagreements[Disagreement.FAILURE] = cause
        return outcome

    races = result.seen(*RACES)
    outcome.facts.add(f"{verdict}, and the run saw {'a' if races else 'no'} race")
    # Stores of one value are no race, but the static check should have known that they can meet.
    benign = result.seen("benign-race")
    missed = races + [it for it in benign if not it["witness"] and " may " not in it["message"]]
    if verdict == "race-free" and missed and rests_on_a_stride(region):
        outcome.facts.add("with an assumption about a stride, which the run need not meet")
    elif verdict == "race-free" and missed:
        assumed = "; ".join(region["assumptions"])
        outcome.disagreements[Disagreement.UNSOUND] = f"{describe(missed[0])}; assumed: {assumed}"
    for error in result.unconfirmed_errors():
        # The accesses conflicted with nothing to keep them apart. The rest is up to the scheduler.
        if "the accesses share no lock" in describe(error):
            outcome.facts.add("with an error that the run only predicted")
        elif region["kind"] == "omp-region" and is_too_large(error):
            outcome.facts.add("with an error whose witness is too large for the arrays")
        else:
            outcome.disagreements.setdefault(Disagreement.FALSE_ERROR, describe(error))
    if note := ld_alone(run):
        outcome.disagreements[Disagreement.LD_ALONE] = note
    outcome.is_clean = not races and not benign
    outcome.has_race, outcome.verdict = bool(races), verdict
    return outcome


def retry(ldls: Ldls, errors: Sequence[tuple[Program, Result, Json]]) -> None:
    """Runs each error's witness, many times, as chance decides which thread gets which work."""

    def position(result: Result, diagnostic: Json) -> list[tuple[int, int]]:
        start = result.regions[0]["line"]
        places = [it for access in diagnostic["accesses"] for it in access["calls"][:1] or [access]]
        return sorted((it["line"] - start, it["column"]) for it in places)

    programs = [for_witness(program, error) for program, _, error in errors]
    for (_, result, error), again in zip(errors, run(ldls, programs, RETRY_REPEATS), strict=True):
        for diagnostic in again.diagnostics:
            if position(again, diagnostic) == position(result, error):
                error["run"] = diagnostic["run"]


def compare(ldls: Ldls, programs: Sequence[Program]) -> list[Outcome]:
    results = run(ldls, programs, FIRST_REPEATS)
    errors = [
        (program, result, error)
        for program, result in zip(programs, results, strict=True)
        for error in result.unconfirmed_errors()
        if program.language is Language.OPENMP
    ]
    for start in range(0, len(errors), RETRY_GROUP):
        retry(ldls, errors[start : start + RETRY_GROUP])
    return [judge(result) for result in results]
