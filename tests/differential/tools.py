"""Calls ldls and the host's compilers."""

from __future__ import annotations

import json
import os
import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from program import SUPPORT, Batch, Language, Program

Json = dict[str, Any]
#: Defines a macro for compilers alone, and not for the static check.
COMPILING = "-DCOMPILING"
HOST_CUDA = ["g++", "-x", "c++", "-w", "-fwrapv", "-include", str(SUPPORT / "host_cuda.h")]


class ToolError(Exception):
    """A tool crashed, or refused the whole file."""


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="ldls-differential-") as folder:
        yield Path(folder)


@dataclass(frozen=True)
class Ldls:
    executable: Path

    def check(
        self,
        path: Path,
        arguments: Sequence[str],
        compiler_flags: Sequence[str],
        repeats: int = 1,
        *,
        on_one_core: bool = False,
    ) -> tuple[Json, str]:
        """The report, and what was written to stderr."""
        (path.parent / "ldls.toml").write_text(f"compiler-flags = {json.dumps(compiler_flags)}\n")
        environment = {name: value for name, value in os.environ.items() if name[:4] != "OMP_"}
        environment |= {
            "OMP_WAIT_POLICY": "passive",
            "REPEATS": str(repeats),
            # Generated PTX would push the user's own out of the cache.
            "XDG_CACHE_HOME": str(path.parent),
        }
        command = [str(self.executable), "--check", "--no-fixes", "--format", "json", *arguments]
        if on_one_core:
            command = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), *command]
        done = subprocess.run(
            [*command, path.name],
            cwd=path.parent,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode not in (0, 1, 2) or not done.stdout:
            raise ToolError(f"ldls ended with status {done.returncode}: {done.stderr[-600:]}")
        return json.loads(done.stdout), done.stderr


def without_launches(text: str) -> str:
    return re.sub(r"<<<.*?>>>", "", text)


def broken(batch: Batch) -> set[int | None]:
    """The programs in which the host's compiler finds an error."""
    compiler = HOST_CUDA if batch.language is Language.CUDA else ["gcc", "-x", "c", "-fopenmp"]
    errors = subprocess.run(
        [*compiler, COMPILING, "-w", "-fsyntax-only", "-fno-diagnostics-show-caret", "-"],
        input=without_launches(batch.text),
        env=os.environ | {"LC_ALL": "C"},
        capture_output=True,
        text=True,
        check=False,
    ).stderr
    return {batch.index_at(int(line)) for line in re.findall(r"<stdin>:(\d+):\d+: error", errors)}


def compilable(programs: Sequence[Program]) -> list[Program]:
    """Those programs that the host's compiler accepts."""
    refused = broken(Batch(programs))
    rest = [program for index, program in enumerate(programs) if index not in refused]
    # One error can hide another.
    return compilable(rest) if 0 < len(rest) < len(programs) else rest
