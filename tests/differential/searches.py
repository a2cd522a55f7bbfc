"""Loops that move cursors about a row as the data says, and their comparison with plain runs."""

from __future__ import annotations

import random
import subprocess
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tools import Ldls, scratch

WIDTH, ROWS, INPUTS, STEPS = 6, 3, 300, 48
CHECKED = "#define GO 1\n#define TOUCH(cell) (cell) = r\n"
# Gives each cell to the first row that touches it. A row ends when its loops have gone on too long.
EXECUTED = f"""#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static int cells[4096], steps, is_racy;
static jmp_buf tired;
#define GO (steps++ < {STEPS} || (longjmp(tired, 1), 0))
#define TOUCH(cell) touch(&(cell) - cells, r + 1)
static void touch(long at, int row) {{
  if (at < 0 || at >= 4096) longjmp(tired, 1);
  is_racy |= cells[at] && cells[at] != row;
  cells[at] = row;
}}
static void judge(int seed, void (*row)(int *, const int *, long)) {{
  static int data[{ROWS} * 64], input, r;
  for (is_racy = input = 0; input < {INPUTS}; input++) {{
    for (int at = 0; at < {ROWS} * 64; at++) data[at] = rand() % 10 < input % 11;
    memset(cells, 0, sizeof cells);
    for (r = 0; r < {ROWS}; r++)
      if (steps = 0, !setjmp(tired)) row(cells, data, r);
  }}
  if (is_racy) printf("%d\\n", seed);
}}
"""


@dataclass
class Writer:
    dice: random.Random
    #: What a cursor holds in the first cell of its row.
    origin: str

    def place(self, column: int) -> str:
        """Now and then it is one off."""
        return f"{self.origin} + {column + self.dice.choice([0] * 9 + [-1, 1])}"

    def datum(self, index: str) -> str:
        return f"data[r * 64 + (({self.dice.choice(['a', 'b', index])} + {index}) & 63)]"

    def touch(self) -> str:
        row = f"r * {WIDTH} + " if self.origin == "0" else ""
        return f"TOUCH({self.dice.choice([f'out[{row}a]', f'out[{row}b]', '*p'])});"

    def move(self, index: str) -> str:
        own, other = self.dice.sample("ab", 2)
        first, last, leave = self.place(0), self.place(WIDTH - 1), self.leave()
        moves = [
            f"if ({own} < {last}) {own}++;",
            f"if ({own} > {first}) {own}--;",
            f"if ({own} >= {last}) {leave} {own}++;",
            f"if ({own} == {first}) {leave} {own}--;",
            f"if (++{own} == {self.place(WIDTH)}) {own} = {first};",
            f"if (++{own} == {last}) {leave}",
            f"if (2 * {own} - {self.origin} < {last}) {own} = 2 * {own} - {self.origin} + 1;",
            f"if (a < b) {self.dice.choice(['a = (a + b) / 2 + 1;', 'b = (a + b) / 2;'])}",
            f"{own} = {self.dice.choice([other, first, last, f'{self.origin} + {index}'])};",
            f"{own}{self.dice.choice(['++', '--'])};",
            f"p{self.dice.choice(['++', '++', '++', ' += 2', '--'])};",
        ]
        return f"{{ {self.dice.choice(moves)} }}"

    def leave(self) -> str:
        return self.dice.choice(["break;", "break;", "continue;", "return;"])

    def statement(self, index: str) -> str:
        datum, kind = self.datum(index), self.dice.randrange(10)
        if kind < 4:
            return f"if ({datum}) {self.move(index)}"
        if kind < 6:
            return f"if ({datum}) {self.move(index)} else {self.move(index)}"
        if kind == 6:
            return f"if ({datum}) {{ {self.move(index)} {self.leave()} }}"
        return self.loop("k") if kind == 7 and index == "j" else self.touch()

    def loop(self, index: str) -> str:
        count = f"{index} < {WIDTH - self.dice.choice([0, 1, 1])}"
        test = self.dice.choice([count, count, count, "a < b", self.datum(index), "1"])
        body = " ".join(self.statement(index) for _ in range(self.dice.randint(1, 3)))
        return f"for (long {index} = 0; GO && {test}; {index}++) {{ {body} }}"


def generate(seed: int) -> str:
    dice = random.Random(seed)
    writer = Writer(dice, dice.choice(["0", f"r * {WIDTH}"]))
    starts = f"a = {writer.place(0)}, b = {writer.place(dice.choice([2, WIDTH - 1]))}"
    loops = "\n  ".join(writer.loop("j") for _ in range(dice.choice([1, 1, 2])))
    return f"""static void row{seed}(int *out, const int *data, long r) {{
  long {starts};
  int *p = out + r * {WIDTH};
  {loops}
  {writer.touch()}
}}
void program{seed}(int *out, const int *data, int n) {{
#pragma omp parallel for
  for (int r = 0; r < n; r++) row{seed}(out, data, r);
}}
"""


def compare(ldls: Ldls, seeds: range, output: Path) -> Counter[str]:
    """Counts the programs by outcome. One whose rows were seen to meet must not be proved."""
    text = "".join(generate(seed) for seed in seeds)
    calls = " ".join(f"judge({seed}, row{seed});" for seed in seeds)
    with scratch() as folder:
        path, judge = folder / "searches.c", folder / "judge"
        path.write_text(f"{EXECUTED}{text}int main(void) {{ {calls} }}\n")
        subprocess.run(["gcc", "-w", path, "-o", judge], check=True)
        racy = subprocess.run([judge], check=True, capture_output=True, text=True).stdout.split()
        path.write_text(CHECKED + text)
        regions = ldls.check(path, [], [])[0]["regions"]
    verdicts = {it["name"].split(":")[0]: it["verdict"] for it in regions}
    counts: Counter[str] = Counter()
    for seed in seeds:
        verdict, is_seen = verdicts[f"program{seed}"], str(seed) in racy
        outcome = f"{verdict}, and the runs saw {'a' if is_seen else 'no'} race"
        if verdict == "race-free" and is_seen:
            counts[f"disagreement: {outcome}"] += 1
            output.mkdir(parents=True, exist_ok=True)
            case = output / f"searches-{seed}.c"
            case.write_text(CHECKED + generate(seed))
            print(f"{case}: the two sides disagree", flush=True)
        else:
            counts[outcome] += 1
    return counts
