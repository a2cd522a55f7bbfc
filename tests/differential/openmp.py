"""Generates OpenMP regions."""

from __future__ import annotations

from dataclasses import replace

from expressions import Expr, condition, lift, permutation
from program import Block, Language, Program, Statement, braced
from statements import Generator, Layout, Maker, Scope, Use

STRAY_CHANCE = 0.4
JITTER = Statement("JITTER();")
#: Tasks and loops inside a construct would make a program too large to shrink quickly.
LEAF_DEPTH = 2


def generate(seed: int) -> Program:
    return RegionGenerator(seed).program(seed)


class RegionGenerator(Generator):
    """A scope is convergent where the whole team runs it, outside any worksharing construct."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed, STRAY_CHANCE)
        # With a thread for each iteration, any two iterations can be seen to race.
        self.team_size = self.random.choice([3, 4, 4, 6])
        self.count = lift(self.team_size)
        self.n = self.count.named("n")
        self.thread = Expr("t", 0, self.team_size - 1)
        self.has_fixed_team = self.chance(0.6)
        self.schedule = self.choose_schedule()
        self.reduces = False
        self.guard = self.choose_guard()
        for array in self.random.choice([["a"], ["a", "b"]]):
            width, is_cyclic = self.random.choice([1, 1, 2, 3, 4]), self.chance(0.4)
            owners = self.random.choice([self.count, self.n]) if self.has_fixed_team else self.n
            is_cyclic = is_cyclic and self.has_fixed_team
            self.layouts.append(Layout(array, Use.OWNED, self.thread, owners, width, is_cyclic))

    def choose_schedule(self) -> str:
        kinds = ["static", "static, 1", "static, 2", "dynamic", "guided"]
        return "ANY_SCHEDULE" if self.chance(0.4) else f"schedule({self.random.choice(kinds)})"

    def choose_guard(self) -> str:
        return self.random.choice(["critical", "critical(one)", "atomic", "lock"])

    def hand_to(self, owner: Expr, count: Expr | None = None) -> None:
        for at, layout in enumerate(self.layouts):
            moved = permutation(self.random, owner, count) if count else owner
            self.layouts[at] = replace(layout, owner=moved)

    def change_uses(self) -> None:
        self.guard = self.choose_guard()
        uses = self.random.choices(list(Use), [7, 2, 1.5], k=len(self.layouts))
        self.layouts = [replace(it, use=use) for it, use in zip(self.layouts, uses, strict=True)]

    def atomic(self, place: str, value: str) -> Statement:
        guard, update = self.choose_guard() if self.strays() else self.guard, f"{place} += {value};"
        if guard == "lock":
            return Statement(f"omp_set_lock(&lock);\n{update}\nomp_unset_lock(&lock);")
        return Statement(f"#pragma omp {guard}\n{update}")

    def own_makers(self, scope: Scope) -> list[tuple[float, Maker]]:
        makers: list[tuple[float, Maker]] = [(0.8, self.scalar)]
        if scope.is_convergent and scope.depth < LEAF_DEPTH:
            makers += [(7, self.shared_loop), (2, self.single), (1.5, self.master)]
            makers += [(1, self.sections), (2.5, self.tasks)]
        return [*makers, (3, self.barrier)] if scope.is_convergent else makers

    def scalar(self, scope: Scope) -> Statement:
        value = self.random.choice(scope.varying).text
        if self.strays():
            test = condition(self.random, scope.atoms)
            kept = self.name("kept")
            forms = ["sum += total;", "total = sum;", f"count({value});", "sum += last;"]
            forms += [f"static int {kept}; {kept}++;", "int *to = &total; ++*to;"]
            return Statement(f"if ({test}) {{ {self.random.choice(forms)} }}")
        if self.chance(0.2):
            forms = ["own_counter++;", "#pragma omp atomic read\nsum = total;"]
            forms += [
                "#pragma omp atomic capture\nsum = total++;",
                "#pragma omp critical\ncount(1);",
            ]
            return Statement(self.random.choice(forms))
        return Statement(f"total += {value};") if self.reduces else self.atomic("total", value)

    def barrier(self, _: Scope) -> Statement:
        self.change_uses()
        self.hand_to(self.thread, self.count if self.has_fixed_team else None)
        barrier = self.random.choice(["#pragma omp barrier", "wait_for_team();"])
        return Statement("#pragma omp flush" if self.strays() else barrier)

    def work(self, scope: Scope, owner: Expr, count: Expr | None = None) -> Block:
        """What one iteration, section or task does."""
        outer = list(self.layouts)
        self.hand_to(owner, count)
        inner = replace(scope, varying=(owner,), depth=max(scope.depth, 1), is_convergent=False)
        body = (JITTER, *self.block(inner))
        self.layouts = outer
        return body

    def construct(self, text: str, *blocks: Block, has_barrier: bool = True) -> Block:
        """Threads own cells outside a construct, so a barrier usually comes on each side of it."""
        before = () if self.strays() else (Statement("#pragma omp barrier"),)
        nowait = has_barrier and self.chance(0.25)
        # Otherwise thread 0 comes first nearly every time, and takes the work.
        text = "JITTER();\n" + text.replace(" NOWAIT", " nowait" if nowait else "")
        construct = Statement(text, blocks)
        if (nowait or not has_barrier) and self.chance(0.5):
            return (*before, construct, Statement("#pragma omp barrier"))
        return (*before, construct)

    def loop_text(self, scope: Scope, directive: str) -> tuple[str, Block]:
        random, i, j = self.random, self.name("i"), self.name("j")
        limit = random.choice([self.n, self.n, self.count])
        heads = [
            f"for (int {i} = 0; {i} < {limit}; {i}++)",
            f"for (int {i} = 1; {i} < {limit}; {i}++)",
            f"for (int {i} = {limit} - 1; {i} >= 0; {i}--)",
            f"for (int {i} = 0; {i} < {limit}; {i} += 2)",
        ]
        head, counter = random.choices(heads, [6, 1, 1, 1])[0], Expr(i, 0, self.team_size - 1)
        clauses = self.choose_schedule() if self.chance(0.3) else self.schedule
        if self.chance(0.1) and self.team_size > 3:
            rows = self.team_size // 2
            head = f"for (int {i} = 0; {i} < {rows}; {i}++)\nfor (int {j} = 0; {j} < 2; {j}++)"
            counter = Expr(i, 0, rows - 1) * (1 if self.strays() else 2) + Expr(j, 0, 1)
            clauses, limit = f"{clauses} collapse(2)", self.count
        self.reduces = self.chance(0.25)
        if self.reduces and not self.strays():
            clauses += " reduction(+: total)"
        body = self.work(scope, counter, limit)
        if self.reduces:
            body += (Statement(f"total += {i};"),)
        elif self.chance(0.1):
            clauses += " ordered"
            body += (Statement(f"#pragma omp ordered\nlast += {i};"),)
        elif self.chance(0.2):
            sharing = random.choice(["private", "firstprivate", "lastprivate"])
            clauses += "" if self.strays() else f" {sharing}(last)"
            body += (Statement(f"last = {i};\nsum += last;"),)
        if self.chance(0.15):
            body = (Statement(f"if ({condition(random, [counter])}) continue;"), *body)
        self.reduces = False
        return f"#pragma omp {directive} {clauses} NOWAIT\n{head} {{\n@\n}}", body

    def shared_loop(self, scope: Scope) -> Statement:
        return braced("", self.construct(*self.loop_text(scope, "for")))

    def any_owner(self) -> Expr:
        return lift(self.random.randrange(self.team_size))

    def single(self, scope: Scope) -> Statement:
        body = self.work(scope, self.any_owner())
        return braced("", self.construct("#pragma omp single NOWAIT\n{\n@\n}", body))

    def master(self, scope: Scope) -> Statement:
        head = self.random.choice(["#pragma omp master\n{", "if (t == 0) {", "if (t == 1) {"])
        body = self.work(scope, self.any_owner())
        return braced("", self.construct(f"{head}\n@\n}}", body, has_barrier=False))

    def sections(self, scope: Scope) -> Statement:
        owners = [self.any_owner() if self.strays() else lift(it) for it in range(2)]
        section = "#pragma omp section\n{\n@\n}\n"
        text = f"#pragma omp sections NOWAIT\n{{\n{section * 2}}}"
        return braced("", self.construct(text, *(self.work(scope, it) for it in owners)))

    def tasks(self, scope: Scope) -> Statement:
        leaf = replace(scope, depth=LEAF_DEPTH + 1)
        steps = tuple(self.task_step(leaf) for _ in range(self.random.randint(2, 4)))
        return braced("", self.construct("#pragma omp single NOWAIT\n{\n@\n}", steps))

    def task_step(self, scope: Scope) -> Statement:
        random, owner = self.random, self.any_owner()
        kind = random.choices(["inout", "out", "in"], [3, 2, 1])[0]
        clause = random.choices(["", " if(0)", f" depend({kind}: order[{owner}])"], [2, 0.5, 5])[0]
        task = braced(f"#pragma omp task{clause}", self.work(scope, owner))
        match random.randrange(15):
            case 0 | 1:
                return Statement("#pragma omp taskwait")
            case 2:
                return braced("", self.work(scope, owner))
            case 3:
                return braced("#pragma omp taskgroup", (task,))
            case 4:
                waiting = (Statement("#pragma omp taskwait"),) * random.randint(0, 1)
                return braced("#pragma omp task", (task, *waiting))
            case 5:
                i = Expr(self.name("i"), 0, self.team_size - 1)
                each = braced("#pragma omp task", self.work(scope, i))
                return braced(f"for (int {i} = 0; {i} < n; {i}++)", (each,))
            case 6:
                i = Expr(self.name("i"), 0, self.team_size - 1)
                head = f"#pragma omp taskloop grainsize(1){random.choice(['', ' nogroup'])}"
                return braced(f"{head}\nfor (int {i} = 0; {i} < n; {i}++)", self.work(scope, i))
            case 7:
                # The variable outlives the task, as the wait at the end is never shrunk away.
                v, sharing = self.name("v"), random.choice(["", " shared({})", " firstprivate({})"])
                start = f"int {v} = 0;\n#pragma omp task{sharing.format(v)}\n{{ JITTER(); {v}++; }}"
                wait = "" if self.strays() else "#pragma omp taskwait\n"
                return Statement(f"{{\n{start}\n{wait}sum += {v};\n#pragma omp taskwait\n}}")
            case _:
                return task

    def program(self, seed: int) -> Program:
        scope = Scope((self.thread,), (self.n,))
        team = " num_threads(TEAM_SIZE)" if self.has_fixed_team else ""
        if self.chance(0.3):
            self.change_uses()
        if self.chance(0.3):
            text, body = self.loop_text(scope, f"parallel for{team} firstprivate(sum)")
            region = text.replace(" NOWAIT", "")
        else:
            start = "int t = omp_get_thread_num(), sum = in[0];"
            region = f"#pragma omp parallel{team}\n{{\n  {start}\n@\n}}"
            body = self.block(scope, 3)
        size = "UNKNOWN(SIZE)" if self.chance(0.25) else "SIZE"
        second = "first" if self.chance(0.05) else "second"
        frame = [
            "void KERNEL(int *a, int *b, const int *in, int n) {",
            "int sum = 0, total = 0, last = 0, order[8];",
            region,
            "}",
            "void call_KERNEL(void) {",
            f"  TEAM(TEAM_SIZE);\n  KERNEL(first, {second}, input, {size});",
            "}",
        ]
        source = "\n".join(frame)
        return Program(
            Language.OPENMP, seed, body, source, self.team_size, team_size=self.team_size
        )
