"""Runs generated programs through both sides of ldls. See docs/differential-testing.md."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import arithmetic
import cuda
import language
import metamorphic
import openmp
import pipelines
import planted
import searches
import streams
import values
import verdicts
from outcome import Comparison, Disagreement, Outcome, isolating_failures
from program import Batch, Program
from shrink import shrink
from tools import Ldls
from transforms import TRANSFORMS

GENERATORS: dict[str, Callable[[int], Program]] = {
    "cuda": cuda.generate,
    "openmp": openmp.generate,
    "language": language.generate,
    "arithmetic": arithmetic.generate,
    "pipelines": pipelines.generate,
}
#: These judge their programs themselves, and count the outcomes.
SELF_JUDGING: dict[str, Callable[[Ldls, range, Path], Counter[str]]] = {
    "streams": streams.compare,
    "searches": searches.compare,
}
QUICK_COUNTS = {
    "cuda": 84,
    "openmp": 100,
    "language": 150,
    "arithmetic": 20,
    "pipelines": 40,
    "streams": 60,
    "searches": 100,
}
BATCH_SIZES = {
    "cuda": 84,
    "openmp": 250,
    "language": 250,
    "arithmetic": 50,
    "pipelines": 80,
    "streams": 100,
    "searches": 200,
}


@dataclass
class Campaign:
    family: str
    ldls: Ldls
    output: Path
    shrinks: bool
    verdicts_only: bool
    counts: Counter[str] = field(default_factory=Counter)
    disagreements: int = 0

    def run(self, seeds: range) -> None:
        size = BATCH_SIZES[self.family]
        for start in range(0, len(seeds), size):
            if self.family in SELF_JUDGING:
                self.count_outcomes(seeds[start : start + size])
                continue
            programs = [GENERATORS[self.family](it) for it in seeds[start : start + size]]
            if self.family != "arithmetic":
                outcomes = self.compare(partial(verdicts.compare, self.ldls), programs)
                # The transforms rewrite plain accesses, not the operands of a copy.
                if self.family != "pipelines":
                    self.transform(list(zip(programs, outcomes, strict=True)))
                programs = [it for it, got in zip(programs, outcomes, strict=True) if got.is_clean]
            if self.verdicts_only and self.family != "arithmetic":
                continue
            if self.family == "cuda":
                self.compare(partial(values.compare_with_ld, self.ldls), programs)
            if self.family in ("cuda", "arithmetic"):
                self.compare(partial(values.compare_with_host, self.ldls), programs)
        print(f"{self.family}, seeds {seeds[0]} to {seeds[-1]}: {self.disagreements} disagreements")
        for fact, count in sorted(self.counts.items()):
            print(f"{count:7}  {fact}", flush=True)

    def count_outcomes(self, seeds: range) -> None:
        counts = SELF_JUDGING[self.family](self.ldls, seeds, self.output)
        self.counts.update(counts)
        self.disagreements += sum(n for it, n in counts.items() if it.startswith("disagreement"))

    def compare(self, comparison: Comparison, programs: Sequence[Program]) -> list[Outcome]:
        outcomes = isolating_failures(comparison, programs)
        for program, outcome in zip(programs, outcomes, strict=True):
            self.counts.update(outcome.facts)
            for kind, detail in outcome.disagreements.items():
                case = shrink(program, comparison, kind) if self.shrinks else program
                self.save(Batch([case]), kind, detail)
        return outcomes

    def transform(self, originals: Sequence[tuple[Program, Outcome]]) -> None:
        for transform in TRANSFORMS:
            for program, outcome in metamorphic.compare(self.ldls, transform, originals):
                self.counts.update(outcome.facts)
                for kind, detail in outcome.disagreements.items():
                    self.save(transform.batch([program]), kind, detail, f"-{transform.name}")

    def save(self, case: Batch, kind: Disagreement, detail: str, suffix: str = "") -> None:
        self.disagreements += 1
        stem = f"{kind.name.lower()}-{self.family}-{case.programs[0].seed}{suffix}"
        path = self.output / f"{stem}.{case.language.value}"
        self.output.mkdir(parents=True, exist_ok=True)
        path.write_text(f"// Wrong: {kind.value}.\n{case.text}")
        print(f"{path}: {kind.value}: {detail}", flush=True)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 tests/differential", description=__doc__)
    add = parser.add_argument
    add("--ldls", type=Path, default=Path("target/debug/ldls"), help="the executable to test")
    add("--family", choices=QUICK_COUNTS, action="append", help="default: all, and planted faults")
    add("--seed", type=int, default=0, help="the first program's seed")
    add("--count", type=positive, help="programs of each family; default: a quick batch")
    add("--verdicts-only", action="store_true", help="leave out the second runs of clean kernels")
    add("--shrink", action="store_true", help="shrink each case before it is saved")
    add("--output", type=Path, default=Path("target/differential"), help="where cases are saved")
    options = parser.parse_args()
    if not options.ldls.is_file():
        parser.error(f"{options.ldls} does not exist; build it, or give --ldls")

    ldls, has_failed = Ldls(options.ldls.resolve()), False
    if not options.family:
        for fault in planted.unnoticed(ldls):
            print(f"a planted fault went unnoticed: {fault}")
            has_failed = True
    for family in options.family or QUICK_COUNTS:
        campaign = Campaign(family, ldls, options.output, options.shrink, options.verdicts_only)
        campaign.run(range(options.seed, options.seed + (options.count or QUICK_COUNTS[family])))
        has_failed |= campaign.disagreements > 0
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
