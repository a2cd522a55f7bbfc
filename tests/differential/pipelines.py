"""Generates kernels that pass data through a ring of stages: by copy groups, or by mbarriers."""

from __future__ import annotations

from random import Random

from program import Block, Language, Program, Statement, braced

STRAY_CHANCE = 0.07
WARP = 32
PARAMETERS = "int *a, int *b, const int *in"


def generate(seed: int) -> Program:
    return Ring(seed).program()


def lines(*texts: str) -> Block:
    return tuple(Statement(text) for text in texts if text)


class Ring:
    def __init__(self, seed: int) -> None:
        self.seed, self.random = seed, Random(seed)
        self.stages = self.random.randint(1, 4)
        self.threads = WARP * self.random.randint(2, 3)

    def usually(self, planned: str, *strays: str) -> str:
        return self.random.choice(strays) if self.random.random() < STRAY_CHANCE else planned

    def slot(self, step: str) -> str:
        return self.usually(f"({step}) % {self.stages}", f"({step} + 1) % {self.stages}", "0")

    def use(self, width: int) -> str:
        cell = self.random.choice(["t", "t + 1", "t ^ 1", "t + 32", "t / 2", "0"])
        return f"sum += s[{self.slot('i')}][({cell}) % {width}];"

    def barrier(self) -> str:
        return self.usually("__syncthreads();", "", "__syncwarp();")

    def by_groups(self) -> Block:
        """Every thread copies `ahead` steps ahead of the one that it uses."""
        ahead = self.random.randint(0, self.stages - 1)

        def fetch(step: str) -> Block:
            copy = f"copy(&s[{self.slot(step)}][t], &in[t]);"
            commit = self.usually("commit();", "", f"if ({step} < n) commit();")
            return lines(f"if ({step} < n) {copy}", commit)

        def wait(pending: int) -> Block:
            call = f"await<{pending}>();"
            strays = ["", f"await<{pending + 1}>();", "await<0>();", f"if (t < 32) {call}"]
            return lines(self.usually(call, *strays), self.barrier())

        use, refill = lines(self.use(self.threads)), fetch(f"i + {ahead}")
        if ahead and self.random.random() < 0.5:
            step = (*wait(ahead - 1), *refill, *use)
        else:
            step = (*refill, *wait(ahead), *use, *lines(self.barrier()))
        return (
            braced(f"for (int i = 0; i < {ahead}; i++)", fetch("i")),
            braced("for (int i = 0; i < n; i++)", step),
            Statement("await<0>();"),
        )

    def fill(self) -> tuple[Block, int]:
        """What the first warp does to fill a stage, and the arrivals that this makes."""
        stage, full = f"s[{self.slot('i')}]", f"&full[i % {self.stages}]"
        match self.random.choice(["store", "copy", "bulk"]):
            case "store":
                store, arrive = f"{stage}[t] = in[t] + i;", f"arrive({full});"
                return lines(self.usually(f"{store}\n{arrive}", f"{arrive}\n{store}")), WARP
            case "copy":
                arrive = self.usually(f"arrive_after_copies({full});", f"arrive({full});")
                return lines(f"copy(&{stage}[t], &in[t]);", arrive), WARP
            case _:
                load = f"bulk_load({stage}, in, {4 * WARP}, {full});"
                steps = lines(f"arrive_expecting({full}, {4 * WARP});", load)
                return (braced("if (t == 0)", steps),), 1

    def by_mbarriers(self) -> Block:
        """The first warp produces, and the others consume."""
        fill, arrivals = self.fill()
        gate, lap = f"[i % {self.stages}]", f"(i / {self.stages})"

        def wait(name: str, parity: str, *strays: str) -> str:
            calls = [f"wait(&{name}{gate}, {it});" for it in (parity, *strays)]
            return self.usually(calls[0], "", *calls[1:])

        room = self.random.choice(
            [
                wait("empty", f"({lap} & 1) ^ 1", "1"),
                f"if (i >= {self.stages}) {{ {wait('empty', f'({lap} - 1) & 1', '0')} }}",
            ]
        )
        use, done = self.use(WARP), f"arrive(&empty{gate});"
        consumers = self.threads - WARP
        if self.random.random() < 0.4:
            done = f"{self.usually('__syncwarp();', '')}\nif (t % 32 == 0) {done}"
            consumers //= WARP
        consume = lines(
            wait("full", f"{lap} & 1", f"({lap} & 1) ^ 1", "0"),
            self.usually(f"{use}\n{done}", f"{done}\n{use}"),
        )
        count = self.usually(str(consumers), str(max(consumers // 2, 1)))
        set_up = lines(f"set_up(&full[i], {arrivals});", f"set_up(&empty[i], {count});")
        start = (
            braced(f"for (int i = 0; i < {self.stages}; i++)", set_up),
            *lines("proxy_fence();"),
        )
        producer = "t == 0" if arrivals == 1 else "t < 32"
        return (
            Statement(f"__shared__ Gate full[{self.stages}], empty[{self.stages}];"),
            braced("if (t == 0)", start),
            Statement("__syncthreads();"),
            braced(f"if ({producer}) for (int i = 0; i < n; i++)", (*lines(room), *fill)),
            braced("if (t >= 32) for (int i = 0; i < n; i++)", consume),
        )

    def program(self) -> Program:
        body = self.random.choice([self.by_groups, self.by_mbarriers])()
        frame = [
            f"__global__ void KERNEL({PARAMETERS}, int n) {{",
            f"  __shared__ __attribute__((aligned(16))) int s[{self.stages}][{self.threads}];",
            "  int t = threadIdx.x, sum = 0;",
            "@",
            "  a[t] = sum;",
            "}",
            f"void call_KERNEL({PARAMETERS}) {{ KERNEL<<<1, {self.threads}>>>(a, b, in, SIZE); }}",
        ]
        steps, block = self.random.choice([1, 3, 8, 13]), (self.threads, 1)
        return Program(
            Language.CUDA, self.seed, body, "\n".join(frame), steps, block, header="pipelines.h"
        )
