"""Generates CUDA kernels."""

from __future__ import annotations

from dataclasses import replace

from expressions import Expr, condition, lift, natural, permutation
from program import Language, Program, Statement, braced
from statements import ARRAY_LENGTH, Generator, Layout, Maker, Scope, Use

STRAY_CHANCE = 0.25
PARAMETERS = "int *a, int *b, const int *in"


def generate(seed: int) -> Program:
    return KernelGenerator(seed).program(seed)


class KernelGenerator(Generator):
    def __init__(self, seed: int) -> None:
        super().__init__(seed, STRAY_CHANCE)
        random = self.random
        self.is_launched = self.chance(0.8)
        # With no launch in sight, these are the values that a run guesses.
        self.shape, self.grid, self.size = (64, 1), 2, 128
        if self.is_launched:
            self.shape = random.choice([(4, 1), (16, 1), (32, 1), (48, 1), (64, 1), (8, 8), (4, 3)])
            self.grid, self.size = random.choice([1, 1, 2, 3]), random.choice([1, 3, 8, 20, 64])
        threads = self.shape[0] * self.shape[1]
        is_flat = self.shape[1] == 1
        self.threads = lift(threads)
        if not self.is_launched or self.chance(0.4):
            self.threads = self.threads.named(
                "blockDim.x" if is_flat else "(blockDim.x * blockDim.y)"
            )
        self.thread = Expr("threadIdx.x" if is_flat and self.chance(0.3) else "t", 0, threads - 1)
        self.block_index = Expr("blockIdx.x", 0, self.grid - 1)
        self.all_threads = self.threads * lift(self.grid).named("gridDim.x")
        for array in random.choice([["s"], ["a"], ["s", "a"], ["s", "a"], ["a", "b"]]):
            owners = self.threads if array == "s" else self.all_threads
            width = random.choice([1, 1, 2, 3, 4])
            owner = self.owner(array, self.thread)
            self.layouts.append(Layout(array, Use.OWNED, owner, owners, width, self.chance(0.5)))
        if self.chance(0.3):
            self.reassign()

    def owner(self, array: str, thread: Expr) -> Expr:
        return thread if array == "s" else self.block_index * self.threads + thread

    def reassign(self) -> None:
        """After a barrier, a block's cells may change hands."""
        for at, layout in enumerate(self.layouts):
            use = self.random.choices(list(Use), [6, 3 if layout.array == "s" else 1, 1])[0]
            owner = self.owner(layout.array, permutation(self.random, self.thread, self.threads))
            self.layouts[at] = replace(layout, use=use, owner=owner)

    def atomic(self, place: str, value: str) -> Statement:
        function = self.random.choices(["atomicAdd", "atomicAdd_block"], [8, 1])[0]
        return Statement(f"{function}(&{place}, (int){value});")

    def own_makers(self, scope: Scope) -> list[tuple[float, Maker]]:
        makers: list[tuple[float, Maker]] = [(0.25, self.early_return), (0.8, self.disguised)]
        makers += [(0.2, self.ticket)]
        if not scope.is_convergent:
            return [*makers, (0.15, self.barrier)]
        makers += [(3.5, self.barrier), (0.7, self.warp_barrier), (0.5, self.broadcast)]
        if scope.depth < 2:
            makers += [(0.4, self.tree), (0.4, self.strided_loop), (0.3, self.transpose)]
            makers += [(0.4, self.double_buffer)]
        return makers

    def barrier_text(self) -> str:
        forms = ["__syncthreads();", "wait_for_block();", "sum += __syncthreads_count(t & 1);"]
        return self.random.choices(forms, [8, 1, 1])[0]

    def needed_barrier(self) -> Statement:
        weaker = self.random.choice(["__syncwarp();", "__threadfence_block();", ";"])
        return Statement(weaker if self.strays() else self.barrier_text())

    def barrier(self, _: Scope) -> Statement:
        self.reassign()
        return self.needed_barrier()

    def warp_barrier(self, _: Scope) -> Statement:
        partner = self.thread.bitwise("^", self.random.choice([1, 2, 16, 32]))
        self.layouts = [replace(it, owner=self.owner(it.array, partner)) for it in self.layouts]
        return Statement("__syncwarp();")

    def early_return(self, scope: Scope) -> Statement:
        test = condition(self.random, self.choose_atoms(scope)[0])
        return Statement(f"if ({test}) {{ KEEP(sum); return; }}")

    def disguised(self, scope: Scope) -> Statement:
        """A write through a feature of C++."""
        layout = self.random.choice(self.layouts)
        if layout.use is not Use.OWNED:
            return self.access(scope)
        array, index, value = layout.array, self.index(scope, layout), self.value(scope)
        forms = [
            f"int &to = {array}[{index}]; to = {value};",
            f"View<int> view{{{array}}}; view[{index}] = {value};",
            f"auto store = [&](int at) {{ {array}[at] = {value}; }}; store({index});",
            f"int at = 0; auto move = [&] {{ at = {index}; }}; move(); {array}[at] = {value};",
            f"int at = {index}; auto old = [=] {{ return at; }}; at = 0; {array}[old()] = {value};",
            f"int mine = {value}; exchange(mine, {array}[{index}]); sum += mine;",
            f"volatile int *to = {array}; to[{index}] = {value};",
        ]
        return Statement(f"{{ {self.random.choice(forms)} }}")

    def ticket(self, scope: Scope) -> Statement:
        """Cells that an atomic counter hands out. Their order never reaches the results."""
        step, last = self.random.randint(1, 2), int(self.chance(0.5))
        take = f"int k = atomicAdd(&next, {step});"
        value = self.random.choice(scope.varying).text
        return Statement(
            f"{{ {take} if (k < 200) queue[k + {last}] = {value}, queue[k] = {value}; }}"
        )

    def double_buffer(self, _: Scope) -> Statement:
        t, i, v = self.thread, self.name("i"), self.name("v")
        flip = self.random.choice([f"{v} ^= 1;", f"{v} = 1 - {v};", f"{v} = ({i} + 1) % 2;"])
        neighbour = permutation(self.random, t, self.threads).below(128)
        step = Statement(
            f"r[128 * (1 - {v}) + {t.text}] = r[128 * {v} + {neighbour.text}] + {t.text};"
        )
        body = (
            step,
            self.needed_barrier(),
            Statement(f"if ({i} != 1) {flip}" if self.strays() else flip),
        )
        count = self.random.choice(["1", "3", "n"])
        return braced(f"int {v} = 0;\nfor (int {i} = 0; {i} < {count}; {i}++)", body)

    def broadcast(self, scope: Scope) -> Statement:
        """One thread, or so, sets a shared scalar that all then use."""
        test = f"{self.thread.text} == {self.random.choice([0, 0, self.thread.high])}"
        if self.strays():
            test = condition(self.random, scope.varying)
        value = natural(self.random, scope.atoms, 1).below(4)
        inner = scope.nested(is_uniform=True).knowing(Expr("flag", 0, 3), is_uniform=False)
        store = Statement(f"if ({test}) flag = {value};")
        steps = [store, self.needed_barrier(), Statement("sum += flag;"), self.access(inner)]
        return braced("", (*steps, self.needed_barrier()))

    def tree(self, _: Scope) -> Statement:
        """A reduction or a scan over an array of its own."""
        t, d, count = self.thread.text, self.name("d"), self.threads.text
        down = f"for (unsigned {d} = {count} / 2; {d} > 0; {d} >>= 1)"
        up = f"for (unsigned {d} = 1; {d} < {count}; {d} *= 2)"
        below = "<=" if self.strays() else "<"
        forms = [
            (down, [f"if ({t} {below} {d}) r[{t}] += r[{t} + {d}];"]),
            (up, [f"if ({t} % (2 * {d}) {below} 1) r[{t}] += r[{t} + {d}];"]),
            (up, [f"if (2 * {d} * {t} < {count}) r[2 * {d} * {t}] += r[2 * {d} * {t} + {d}];"]),
            (up, [f"if ({t} >= {d}) sum += r[{t} - {d}];", f"r[{t}] = sum;"]),
        ]
        head, steps = self.random.choice(forms)
        body = tuple(it for step in steps for it in (Statement(step), self.needed_barrier()))
        start = Statement(f"r[{t}] = sum + {t};")
        return braced("", (start, self.needed_barrier(), braced(head, body)))

    def transpose(self, _: Scope) -> Statement:
        t, columns = self.thread, self.random.choice([4, 8])
        row, column = t // columns, t % columns
        store = Statement(f"tile[{row}][{column}] = sum + {t.text};")
        load = Statement(f"sum += tile[{column}][{row}];")
        return braced("", (store, self.needed_barrier(), load, self.needed_barrier()))

    def strided_loop(self, scope: Scope) -> Statement:
        layout, i = self.random.choice(self.layouts), self.name("i")
        step = layout.owners
        if self.strays():
            step = self.random.choice([self.threads, layout.owners - 1, lift(32)])
        limit = self.random.choice([lift(self.size).named("n"), lift(70)])
        counter, outer = Expr(i, 0, limit.high - 1), self.layouts
        self.layouts = [replace(layout, owner=counter, width=1)]
        body = self.loop_body(scope.nested(is_uniform=False).knowing(counter, is_uniform=False))
        self.layouts = outer
        return braced(f"for (int {i} = {layout.owner}; {i} < {limit}; {i} += {step})", body)

    def program(self, seed: int) -> Program:
        x, y = self.shape
        varying = [self.thread, self.thread, Expr("g", 0, self.all_threads.high - 1)]
        if y > 1:
            varying += [Expr("threadIdx.x", 0, x - 1), Expr("threadIdx.y", 0, y - 1)]
        scope = Scope(tuple(varying), (lift(self.size).named("n"), self.block_index))
        body = tuple(self.statement(scope) for _ in range(self.random.randint(2, 5)))
        text = "\n".join(Statement("@", (body,)).lines())
        shared = {"r[": "r[256]", "tile[": "tile[16][17]", "flag": "flag"}
        shared["queue["] = "queue[256], next"
        declared = [f"s[{ARRAY_LENGTH}]", *(it for use, it in shared.items() if use in text)]
        thread = "threadIdx.x" if y == 1 else "threadIdx.y * blockDim.x + threadIdx.x"
        frame = [
            f"__global__ void KERNEL({PARAMETERS}, int n) {{",
            f"  __shared__ int {', '.join(declared)};",
            f"  int t = {thread}, g = blockIdx.x * {self.threads.text} + t, sum = 0;",
            "@",
            "  KEEP(sum);",
            "}",
        ]
        if self.is_launched:
            second = "a" if self.chance(0.05) else "b"
            launch = f"KERNEL<<<{self.grid}, dim3({x}, {y})>>>(a, {second}, in, SIZE);"
            frame.append(f"void call_KERNEL({PARAMETERS}) {{ {launch} }}")
        return Program(
            Language.CUDA, seed, body, "\n".join(frame), self.size, self.shape, self.grid
        )
