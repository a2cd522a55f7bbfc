"""Generated programs as trees of statements, and the source files that hold many of them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

SUPPORT = Path(__file__).resolve().parent / "support"
HOLE = "@"


class Language(Enum):
    CUDA = "cu"
    OPENMP = "c"


@dataclass(frozen=True)
class Statement:
    """Source text in which each line that is just `@` stands for the next of `blocks`."""

    text: str
    blocks: tuple[Block, ...] = ()

    def lines(self) -> Iterator[str]:
        blocks = iter(self.blocks)
        for line in self.text.split("\n"):
            if line == HOLE:
                yield from (f"  {inner}" for child in next(blocks) for inner in child.lines())
            else:
                yield line


Block = tuple[Statement, ...]


def braced(head: str, body: Block) -> Statement:
    opening = "\n{" if head.rpartition("\n")[2].startswith("#") else " {"
    return Statement(f"{head}{opening}\n@\n}}".lstrip(), (body,))


@dataclass(frozen=True)
class Program:
    """A function `KERNEL(a, b, in, n)`, and the code that calls it."""

    language: Language
    seed: int
    body: Block
    #: With `KERNEL` for the function's name, and `SIZE` and `TEAM_SIZE` for the fields below.
    frame: str
    size: int
    block: tuple[int, int] = (1, 1)
    grid: int = 1
    team_size: int = 1
    #: A kernel that runs as its host code launches it.
    has_main: bool = False
    #: A file of `support` that it needs besides the prelude.
    header: str | None = None

    def source(self, name: str) -> str:
        text = "\n".join(Statement(self.frame, (self.body,)).lines())
        text = text.replace("TEAM_SIZE", str(self.team_size)).replace("SIZE", str(self.size))
        return text.replace("KERNEL", name) + "\n"


class Batch:
    """One source file, so that one compiler call serves many programs."""

    def __init__(self, programs: Sequence[Program]) -> None:
        self.programs = programs
        self.language = programs[0].language
        self.names = [f"k{index}" for index in range(len(programs))]
        prelude = (SUPPORT / f"prelude.{self.language.value}").read_text()
        # Spelt out, so that a saved case is one file.
        parts = [prelude.replace('#include "helpers.h"\n', (SUPPORT / "helpers.h").read_text())]
        self.has_main = programs[0].has_main
        if self.has_main:
            parts[0] += (SUPPORT / "whole.h").read_text()
        if header := programs[0].header:
            parts[0] += (SUPPORT / header).read_text()
        self._first_lines: list[int] = []
        line = 1
        for program, name in zip(programs, self.names, strict=True):
            line += parts[-1].count("\n")
            self._first_lines.append(line)
            parts.append(f"\n{program.source(name)}")
        if self.language is Language.OPENMP or self.has_main:
            macro = "COMPILING" if self.has_main else "__SANITIZE_THREAD__"
            calls = " ".join(f"repeat(call_{name});" for name in self.names)
            parts.append(f"\n#ifdef {macro}\nint main(void) {{ {calls} }}\n#endif\n")
        self.text = "".join(parts)

    def index_at(self, line: int) -> int | None:
        """The program that a line belongs to. The prelude belongs to none."""
        following = bisect_right(self._first_lines, line)
        return following - 1 if following else None

    def write(self, folder: Path) -> Path:
        path = folder / f"batch.{self.language.value}"
        path.write_text(self.text)
        return path
