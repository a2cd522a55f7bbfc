"""Checks kernels in which the monitor saw no race against LD, and against the host's results."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Sequence
from dataclasses import replace

from outcome import Disagreement, Outcome
from program import SUPPORT, Batch, Program, Statement
from tools import COMPILING, HOST_CUDA, Ldls, ToolError, scratch
from verdicts import KERNEL_RUN, ld_alone, split

#: The host does not fuse a product and a sum.
DEVICE_FLAGS = ["-fmad=false"]


def checksums(output: str) -> dict[str, str]:
    return dict(re.findall(r"^checksum (\w+) (\w+)$", output, re.MULTILINE))


def without_caller(program: Program) -> Program:
    return replace(program, frame=program.frame.partition("\nvoid call_")[0])


def compare_with_host(ldls: Ldls, programs: Sequence[Program]) -> list[Outcome]:
    batch = Batch([without_caller(it) for it in programs])
    runs = "".join(
        f'  run("{name}", {name}, {it.grid}, {it.block[0]}, {it.block[1]}, {it.size});\n'
        for name, it in zip(batch.names, programs, strict=True)
    )
    text = f"{(SUPPORT / 'checksums.h').read_text()}{batch.text}\nint main() {{\n{runs}}}\n"
    with scratch() as folder:
        source, executable = folder / "values.cu", folder / "host"
        # The static check has had its turn, and is spared a second one.
        source.write_text(f"#ifdef COMPILING\n{text}#endif\n")
        try:
            compiler = [*HOST_CUDA, COMPILING, "-ffp-contract=off"]
            subprocess.run([*compiler, str(source), "-o", str(executable)], check=True)
            expected = checksums(subprocess.check_output([executable], text=True))
        except subprocess.CalledProcessError as error:
            raise ToolError(str(error)) from error
        report, output = ldls.check(source, ["--run-main"], [*DEVICE_FLAGS, COMPILING])
    actual = checksums(output)
    if len(actual) != len(programs):
        raise ToolError("; ".join(report["failures"]) or output[-600:])
    outcomes = [Outcome({"values compared with the host's"}) for _ in programs]
    for name, outcome in zip(batch.names, outcomes, strict=True):
        if actual[name] != expected[name]:
            detail = f"the hash of the results is {actual[name]}, and {expected[name]} on the host"
            outcome.disagreements[Disagreement.VALUES] = detail
    return outcomes


def compare_with_ld(ldls: Ldls, programs: Sequence[Program]) -> list[Outcome]:
    """By default LD skips what is proved. Asked for by name, it checks a proved kernel in full."""

    def hidden(program: Program) -> Program:
        (x, y), body = program.block, Statement("#ifdef COMPILING\n@\n#endif", (program.body,))
        launch = f"// ldls: block={x},{y} grid={program.grid} n=SIZE\n"
        frame = program.frame if "call_" in program.frame else launch + program.frame
        return replace(program, body=(body,), frame=frame)

    batch = Batch([hidden(it) for it in programs])
    with scratch() as folder:
        arguments = [*KERNEL_RUN, "--detector", "ld"]
        report, _ = ldls.check(batch.write(folder), arguments, [COMPILING])
    outcomes = []
    for result in split(batch, report):
        run = result.regions[0]["run"] or {}
        outcome = Outcome({"checked in full by LD"} if run.get("ld") else set())
        if note := ld_alone(run):
            outcome.disagreements[Disagreement.LD_ALONE] = note
        if result.failures:
            outcome.disagreements[Disagreement.FAILURE] = result.failures[0]
        outcomes.append(outcome)
    return outcomes
