"""Rewrites a batch of programs into others that do the same."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from program import Batch, Block, Language, Program, Statement

#: Names that look like those of built-in functions and locks.
MISLEADING = {
    "put": "cudaPut",
    "put_unless": "atomic_put",
    "get": "__shfl_get",
    "cell": "unlock_cell",
    "assign": "omp_assign",
    "fill": "__reduce_fill",
    "count": "atomicCount",
    "wait_for_block": "printf_and_wait",
    "wait_for_team": "lock_team",
    "exchange": "atomicExchange",
    "View": "Clock",
    "sum": "mutex",
    "total": "barrier_total",
    "a": "zz_lock",
    "b": "aa_stride",
    "s": "warp",
    "t": "lane",
}
#: A statement on one line that declares nothing and does not jump.
SIMPLE = re.compile(r"(?!.*\b(?:break|continue|return|goto|static|auto|JITTER)\b)(?!int |#).*;")
ASSIGNS_SUM_OR_A_CELL = re.compile(r"sum \+= |\w+\[|\(|put")
POINTERS = {"a": "int *", "b": "int *", "s": "int *", "in": "const int *"}
INTEGER = re.compile(r"[ntg]|[ijv]\d+")
GLOBAL = re.compile(r"(thread|block|grid)(Idx|Dim)|[xy]|sum|int|char|unsigned|struct|pair|get|put")
DEFINITION = re.compile(r"^HELPER (.*?\)) \{(?:.*\}$|(?:\n.*?)+?\n\}$)", re.MULTILINE)

Wrapper = Callable[[Program, str, str], tuple[str, str] | None]


def in_macro(_: Program, name: str, text: str) -> tuple[str, str]:
    return f"#define {name}() do {{ {text} }} while (0)\n", f"{name}();"


def in_lambda(program: Program, _: str, text: str) -> tuple[str, str] | None:
    return ("", f"[&] {{ {text} }}();") if program.language is Language.CUDA else None


def in_helper(_: Program, name: str, text: str) -> tuple[str, str] | None:
    words = sorted({it for it in re.findall(r"\b[A-Za-z_]\w*", text) if not GLOBAL.fullmatch(it)})
    if not ASSIGNS_SUM_OR_A_CELL.match(text):
        return None
    if not all(it in POINTERS or INTEGER.fullmatch(it) for it in words):
        return None
    parameters = [POINTERS.get(it, "int ") + it for it in words]
    if re.search(r"\bsum\b", text):
        parameters, words = [*parameters, "int *sum"], [*words, "&sum"]
        text = re.sub(r"\bsum\b", "(*sum)", text)
    definition = f"HELPER void {name}({', '.join(parameters)}) {{ {text} }}\n"
    return definition, f"{name}({', '.join(words)});"


def wrapped(program: Program, wrapper: Wrapper) -> Program:
    random = Random(program.seed)
    definitions: list[str] = []

    def visit(block: Block) -> Block:
        return tuple(rewrite(it) for it in block)

    def rewrite(statement: Statement) -> Statement:
        is_chosen = SIMPLE.fullmatch(statement.text) and random.random() < 0.7
        name = f"KERNEL_step{len(definitions)}"
        if is_chosen and (parts := wrapper(program, name, statement.text)):
            definitions.append(parts[0])
            return Statement(parts[1])
        return replace(statement, blocks=tuple(visit(it) for it in statement.blocks))

    body = visit(program.body)
    head = re.search(r"^(__global__ )?void KERNEL\(", program.frame, re.MULTILINE)
    at = head.start() if head else 0
    frame = program.frame[:at] + "".join(definitions) + program.frame[at:]
    return replace(program, body=body, frame=frame)


def renamed(text: str) -> str:
    return re.sub(r"\b[A-Za-z_]\w*", lambda it: MISLEADING.get(it[0], it[0]), text)


def commented(program: Program) -> Program:
    random = Random(program.seed)
    fillers = ["", "", "\n", "// a[0] = 1; __syncthreads();\n", "/* #pragma omp barrier\n */\n"]

    def visit(block: Block) -> Block:
        return tuple(
            Statement(random.choice(fillers) + it.text, tuple(map(visit, it.blocks)))
            for it in block
        )

    return replace(program, body=visit(program.body), frame="// Five\n" * 5 + program.frame)


def without_definitions(program: Program) -> Program:
    """Moves some statements to helpers, whose bodies the static check does not get."""

    def hidden(program: Program, name: str, text: str) -> tuple[str, str] | None:
        if not (parts := in_helper(program, name, text)):
            return None
        prototype = DEFINITION.sub(r"HELPER \1;", parts[0]) if program.seed % 2 else ""
        return f"#ifdef COMPILING\n{parts[0]}#else\n{prototype}#endif\n", parts[1]

    return wrapped(program, hidden)


@dataclass(frozen=True)
class Transform:
    name: str
    #: Otherwise it may change, but never to one that the run contradicts.
    keeps_verdict: bool
    program: Callable[[Program], Program] | None = None
    text: Callable[[str], str] | None = None
    reverses: bool = False
    on_one_core: bool = False

    def changes(self, program: Program) -> bool:
        return not self.program or self.program(program) != program

    def batch(self, programs: Sequence[Program]) -> Batch:
        changed = list(map(self.program, programs) if self.program else programs)
        batch = Batch(changed[::-1] if self.reverses else changed)
        if self.text:
            batch.text = self.text(batch.text)
        return batch


TRANSFORMS = [
    Transform("comments", keeps_verdict=True, program=commented),
    Transform("order", keeps_verdict=True, reverses=True, on_one_core=True),
    Transform("names", keeps_verdict=False, text=renamed),
    Transform("macro", keeps_verdict=False, program=lambda it: wrapped(it, in_macro)),
    Transform("lambda", keeps_verdict=False, program=lambda it: wrapped(it, in_lambda)),
    Transform("helper", keeps_verdict=False, program=lambda it: wrapped(it, in_helper)),
    Transform("hidden", keeps_verdict=False, program=without_definitions),
]
