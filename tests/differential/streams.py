"""Host code that spreads launches and copies over streams, and its comparison."""

from __future__ import annotations

import random
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tools import Json, Ldls, scratch

CHUNKS, CHUNK, EVENTS = 4, 32, 3
PRELUDE = f"""#include <cstring>
constexpr int C = {CHUNK};
int seen;
__global__ void fill(int *to) {{ to[threadIdx.x] = 1; }}
__global__ void add(int *to, const int *from) {{ to[threadIdx.x] += from[threadIdx.x]; }}
__global__ void count(int *to) {{ atomicAdd(&to[threadIdx.x], 1); }}
__global__ void odd(int *to, int phase) {{ if (threadIdx.x % 2 == phase) to[threadIdx.x] = 2; }}
"""
BUFFERS = {"a": "cudaMalloc", "b": "cudaMalloc", "h": "cudaMallocHost", "m": "cudaMallocManaged"}
STREAMS = ("0", "s[0]", "s[1]", "s[2]", "cudaStreamPerThread")


@dataclass
class Writer:
    dice: random.Random
    #: The loop's variable, or a constant outside any loop.
    index: str = "0"

    def cells(self, buffers: str = "abhm") -> str:
        chunk = f"({self.index} + {self.dice.randrange(CHUNKS)}) % {CHUNKS}"
        return f"{self.dice.choice(buffers)} + {chunk} * C"

    def stream(self) -> str:
        return self.dice.choice([*STREAMS, f"s[{self.index} % 3]"])

    def work(self, stream: str) -> str:
        to, source, size = self.cells(), self.cells(), "4 * C"
        other = self.cells("ab".replace(to[0], ""))
        return self.dice.choice(
            [
                f"fill<<<1, C, 0, {stream}>>>({to});",
                f"add<<<1, C, 0, {stream}>>>({to}, {source});",
                f"count<<<1, C, 0, {stream}>>>({to});",
                f"odd<<<1, C, 0, {stream}>>>({to}, {self.dice.randrange(2)});",
                f"cudaMemsetAsync({to}, 0, {size}, {stream});",
                f"cudaMemset({to}, 0, {size});",
                f"cudaMemcpyAsync({to}, {other}, {size}, cudaMemcpyDefault, {stream});",
                f"cudaMemcpyAsync({other}, {to}, {size}, cudaMemcpyDefault, {stream});",
                f"cudaMemcpyAsync(plain, {source}, {size}, cudaMemcpyDefault, {stream});",
                f"cudaMemcpyAsync({to}, plain, {size}, cudaMemcpyDefault, {stream});",
                f"cudaMemcpy({to}, plain, {size}, cudaMemcpyDefault);",
                f"cudaMemcpy({to}, {other}, {size}, cudaMemcpyDefault);",
                f"seen += *({self.cells('hm')} + 1);",
                f"for (int j = 0; j < C; j++) ({self.cells('hm')})[j] = j;",
            ]
        )

    def statements(self) -> list[str]:
        stream, event = self.stream(), f"e[{self.dice.randrange(EVENTS)}]"
        record = f"cudaEventRecord({event}, {stream});"
        after = self.dice.choice(
            [
                [],
                [],
                [record],
                [record, f"cudaStreamWaitEvent({self.stream()}, {event});"],
                [f"cudaStreamWaitEvent({self.stream()}, {event});"],
                [f"cudaEventSynchronize({event});"],
                [f"cudaStreamSynchronize({self.stream()});"],
            ]
        )
        return [self.work(stream), *after]


def generate(seed: int) -> list[str]:
    dice = random.Random(seed)
    lines = [f"void program{seed}() {{", "int *a, *b, *h, *m, plain[C] = {};"]
    lines += [f"{call}(&{name}, {4 * CHUNKS} * C);" for name, call in BUFFERS.items()]
    lines += [
        f"cudaStream_t s[3]; cudaEvent_t e[{EVENTS}];",
        "for (auto &it : e) cudaEventCreate(&it);",
    ]
    lines += [f"cudaStreamCreateWithFlags(&s[{at}], {dice.randrange(2)});" for at in range(3)]
    for _ in range(dice.randint(3, 9)):
        if dice.random() < 0.8:
            lines += Writer(dice).statements()
            continue
        lines.append(f"for (int i = 0; i < {dice.randint(2, 6)}; i++) {{")
        for _ in range(dice.randint(1, 3)):
            lines += Writer(dice, "i").statements()
        lines.append("}")
    return [*lines, "cudaDeviceSynchronize();", "}"]


def racy_lines(report: Json, status: str | None) -> list[int]:
    races = [it for it in report["diagnostics"] if it["code"] == "stream-race"]
    return [it["line"] for it in races if (it["run"] or {}).get("status") == status]


def compare(ldls: Ldls, seeds: range, output: Path) -> Counter[str]:
    """Counts the programs by outcome. Both sides are exact on these, so they must agree."""
    programs = [generate(seed) for seed in seeds]
    text = PRELUDE + "".join(f"{line}\n" for lines in programs for line in lines)
    with scratch() as folder:
        path = folder / "streams.cu"
        # With no `main`, each program has the budgets of the static check to itself.
        path.write_text(text)
        warned = racy_lines(ldls.check(path, [], [])[0], None)
        path.write_text(text + f"int main() {{ {' '.join(f'program{it}();' for it in seeds)} }}")
        report = ldls.check(path, ["--run-main"], [])[0]
    confirmed = racy_lines(report, "confirmed")
    counts: Counter[str] = Counter({"disagreement: a run failed": len(report["failures"])})
    start = PRELUDE.count("\n") + 1
    for seed, lines in zip(seeds, programs, strict=True):
        own = range(start, start + len(lines))
        start = own.stop
        is_warned, is_seen = (any(it in own for it in found) for found in (warned, confirmed))
        if is_warned == is_seen:
            counts["racy on both sides" if is_seen else "clean on both sides"] += 1
            continue
        counts[f"disagreement: only {'the run' if is_seen else 'the static check'} has a race"] += 1
        output.mkdir(parents=True, exist_ok=True)
        case = output / f"streams-{seed}.cu"
        case.write_text(PRELUDE + "\n".join([*lines, f"int main() {{ program{seed}(); }}\n"]))
        print(f"{case}: the two sides disagree", flush=True)
    return +counts
