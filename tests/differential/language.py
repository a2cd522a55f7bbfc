"""Generates small programs whose verdict hangs on features of C++, in kernel and host code."""

from __future__ import annotations

import re
from random import Random

from cuda import PARAMETERS
from features import FLOWS, INDICES, STORES, Feature
from program import Language, Program, Statement

LOSS_CHANCE = 0.22
THREADS = 8


class LanguageGenerator:
    def __init__(self, seed: int) -> None:
        self.random = Random(seed)
        self.declarations: list[str] = []

    def apply(self, feature: Feature, operand: str) -> str:
        prefix = f"KERNEL_{len(self.declarations)}"

        def spelt(text: str) -> str:
            text = text.replace("$", prefix).replace("DEVICE", "__device__")
            return re.sub(
                r"MAP\(", lambda _: self.random.choices(["KEPT(", "HALVED("], odds)[0], text
            )

        odds = [1 - LOSS_CHANCE, LOSS_CHANCE]
        self.declarations.append(spelt(feature.declarations))
        return re.sub(r"\bX\b", lambda _: operand, spelt(feature.use))

    def store(self, row: int) -> Statement:
        """Each statement has a row of `a` to itself."""
        index = "t"
        for _ in range(self.random.choice([0, 1, 1, 1, 2])):
            index = self.apply(self.random.choice(self.random.choice(INDICES)), index)
        return Statement(self.apply(self.random.choice(STORES), f"({row * THREADS} + {index})"))

    def launch(self, *, is_first: bool) -> str:
        """The kernel ignores `blockIdx`, so a second block races."""
        blocks = "1"
        if not is_first:
            blocks = self.random.choice(["1", "2", "2", "1 + choice % 2", "1 + (choice < choice)"])
        text = f"KERNEL<<<{blocks}, {THREADS}>>>(a, b, in, SIZE);"
        for _ in range(self.random.choice([0, 0, 1] if is_first else [1, 1, 2])):
            text = f"{{ {self.apply(self.random.choice(FLOWS), text)} }}"
        return text

    def program(self, seed: int) -> Program:
        body = tuple(self.store(row) for row in range(self.random.randint(1, 2)))
        launches = [f"KERNEL<<<1, {THREADS}>>>(a, b, in, SIZE);", self.launch(is_first=True)]
        if self.random.random() < 0.35:
            launches.append(self.launch(is_first=False))
        frame = [
            *filter(None, self.declarations),
            f"__global__ void KERNEL({PARAMETERS}, int n) {{",
            "  int t = threadIdx.x;",
            "@",
            "}",
            f"void call_KERNEL({PARAMETERS}, int choice) {{",
            *launches,
            "}",
        ]
        return Program(Language.CUDA, seed, body, "\n".join(frame), 1, (THREADS, 1), has_main=True)


def generate(seed: int) -> Program:
    return LanguageGenerator(seed).program(seed)
