"""Shows that the comparisons can fail, with programs that read differently to each side."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import cuda
import openmp
import values
import verdicts
from outcome import Disagreement
from program import Statement, braced
from shrink import shrink
from tools import Ldls


def racing(directive: str) -> Statement:
    return Statement(f"{directive}\nb[0] += t + 1;\n#endif")


def unnoticed(ldls: Ldls) -> list[str]:
    """The planted faults that went unnoticed."""
    kernel = cuda.generate(0)
    region = next(it for it in map(openmp.generate, range(100)) if "int t =" in it.frame)
    compare, missed = partial(verdicts.compare, ldls), []
    for program, macro in (kernel, "COMPILING"), (region, "__SANITIZE_THREAD__"):
        kinds = {Disagreement.UNSOUND: "#ifdef", Disagreement.FALSE_ERROR: "#ifndef"}
        planted = [replace(program, body=(racing(f"{it} {macro}"),)) for it in kinds.values()]
        for kind, outcome in zip(kinds, compare(planted), strict=True):
            if kind not in outcome.disagreements:
                missed.append(f"{kind.value} ({program.language.name})")

    differing = replace(kernel, body=(Statement("#ifdef __CUDACC__\na[g]++;\n#endif"),))
    if Disagreement.VALUES not in values.compare_with_host(ldls, [differing])[0].disagreements:
        missed.append(Disagreement.VALUES.value)

    cause, filler = racing("#ifdef __SANITIZE_THREAD__"), Statement("a[t] = t;")
    padded = replace(region, body=(filler, braced("if (n > 0)", (cause, filler))))
    if shrink(padded, compare, Disagreement.UNSOUND).body != (cause,):
        missed.append("the shrinker leaves statements that do not matter")
    return missed
