"""The sequential statements that CUDA kernels and OpenMP regions have in common.

Random accesses nearly always race, and teach nothing. So each array has a *layout*, which gives
each worker cells of its own, and only an occasional access strays from it. Whether that one races
is a matter of guards, ranges and synchronisation, which the static check has to get right.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from random import Random

from expressions import Expr, condition, lift, natural
from program import Block, Statement, braced

ARRAY_LENGTH = 2048


class Use(Enum):
    OWNED = auto()
    READ_ONLY = auto()
    ATOMIC = auto()


@dataclass(frozen=True)
class Layout:
    """Each of `owners` workers has `width` cells, side by side or `owners` apart."""

    array: str
    use: Use
    owner: Expr
    owners: Expr
    width: int
    is_cyclic: bool

    def index(self, slot: Expr) -> Expr:
        return self.owner + slot * self.owners if self.is_cyclic else self.owner * self.width + slot


@dataclass(frozen=True)
class Scope:
    #: Values that differ between workers, and those that do not.
    varying: tuple[Expr, ...]
    uniform: tuple[Expr, ...]
    counters: tuple[Expr, ...] = ()
    depth: int = 0
    #: Whether all workers get here together, so that a barrier is allowed.
    is_convergent: bool = True

    @property
    def atoms(self) -> tuple[Expr, ...]:
        return self.varying * 2 + self.uniform + self.counters

    def nested(self, *, is_uniform: bool) -> Scope:
        return replace(self, depth=self.depth + 1, is_convergent=self.is_convergent and is_uniform)

    def knowing(self, value: Expr, *, is_uniform: bool) -> Scope:
        known = replace(self, counters=(*self.counters, value))
        return replace(known, uniform=(*self.uniform, value)) if is_uniform else known


Maker = Callable[[Scope], Statement]


class Generator(ABC):
    def __init__(self, seed: int, stray_chance: float) -> None:
        self.random = Random(seed)
        self.stray_chance = stray_chance
        self.layouts: list[Layout] = []
        self._names = 0

    @abstractmethod
    def atomic(self, place: str, value: str) -> Statement:
        """An update that does not race with others of its kind."""

    @abstractmethod
    def own_makers(self, scope: Scope) -> list[tuple[float, Maker]]:
        """The statements of one language that may stand here, with their weights."""

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def strays(self) -> bool:
        return self.chance(self.stray_chance)

    def name(self, stem: str) -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def block(self, scope: Scope, most: int = 2) -> Block:
        return tuple(self.statement(scope) for _ in range(self.random.randint(1, most)))

    def statement(self, scope: Scope) -> Statement:
        makers: list[tuple[float, Maker]] = [(6 + 3 * scope.depth, self.access)]
        if scope.depth < 3:
            makers += [(2, self.branch), (2, self.loop), (1.5, self.variable)]
            makers += [(0.9, self.walk), (0.2, self.switch)]
        weights, choices = zip(*makers, *self.own_makers(scope), strict=True)
        maker: Maker = self.random.choices(choices, weights)[0]
        return maker(scope)

    def choose_atoms(self, scope: Scope) -> tuple[tuple[Expr, ...], bool]:
        """What a test or a bound is made of, and whether that is the same for all workers."""
        is_uniform = self.chance(0.4)
        return scope.uniform if is_uniform else scope.atoms, is_uniform

    def index(self, scope: Scope, layout: Layout) -> Expr:
        random = self.random
        slot = lift(random.randrange(layout.width))
        if layout.width > 1 and self.chance(0.8 if scope.counters else 0.2):
            slot = natural(random, scope.counters or scope.atoms, int(self.chance(0.3)))
            slot = slot.below(layout.width)
        index = layout.index(slot)
        if layout.use is not Use.OWNED and self.chance(0.6):
            index = natural(random, (index, *scope.atoms), 1)
        elif self.strays():
            index = random.choice(
                [
                    index + random.choice([lift(1), lift(2), layout.owners, layout.owners - 1]),
                    layout.index(random.choice(scope.counters or scope.atoms)),
                    replace(layout, owner=natural(random, [layout.owner], 1)).index(slot),
                    natural(random, scope.atoms, random.randint(0, 2)),
                ]
            )
        return (index + max(0, -index.low)).below(ARRAY_LENGTH - 64)

    def place(self, array: str, index: Expr) -> str:
        rare = [
            f"(*({array} + {index.text}))",
            f"(*cell({array}, {index}))",
            f"({array} + 1)[(int){index.text} - 1]",
            f"((struct pair *){array})[{index.text} / 2].{self.random.choice(['x', 'y'])}",
            f"((char *){array})[{index.text} * {self.random.choice([4, 4, 2])} + 1]",
        ]
        is_rare = self.chance(0.12)
        return self.random.choices(rare, [3, 3, 2, 1, 2])[0] if is_rare else f"{array}[{index}]"

    def value(self, scope: Scope) -> str:
        if self.chance(0.06):
            return self.random.choice(scope.uniform).text
        if self.chance(0.3):
            layout = self.random.choice(self.layouts)
            if layout.use is not Use.ATOMIC:
                return f"{self.place(layout.array, self.index(scope, layout))} + 1"
        return f"sum + {self.random.choice(scope.varying).text}"

    def access(self, scope: Scope) -> Statement:
        layout = self.random.choice(self.layouts)
        array, index = layout.array, self.index(scope, layout)
        use = Use.OWNED if self.chance(self.stray_chance / 2) else layout.use
        if use is Use.ATOMIC or (use is Use.OWNED and self.chance(0.04)):
            return self.atomic(f"{array}[{index}]", self.random.choice(scope.varying).text)
        place = self.place(array, index)
        if use is Use.READ_ONLY or self.chance(0.25):
            test = condition(self.random, scope.atoms)
            reads = [
                place,
                f"get({array}, {index})",
                f"({test}) ? {place} : 1",
                f"({test}) && {place}",
            ]
            return Statement(f"sum += {self.random.choices(reads, [6, 1, 1, 1])[0]};")
        value = self.value(scope)
        writes = [
            f"{place} = {value};",
            f"{place} += {value};",
            f"{place}++;",
            f"put({array}, {index}, {value});",
            f"put_unless({array}, {index}, {value}, {condition(self.random, scope.atoms)});",
        ]
        return Statement(self.random.choices(writes, [7, 2, 1, 1, 1])[0])

    def branch(self, scope: Scope) -> Statement:
        atoms, is_uniform = self.choose_atoms(scope)
        test, inner = condition(self.random, atoms), scope.nested(is_uniform=is_uniform)
        if self.chance(0.3):
            blocks = (self.block(inner), self.block(inner, 1))
            return Statement(f"if ({test}) {{\n@\n}} else {{\n@\n}}", blocks)
        return braced(f"if ({test})", self.block(inner))

    def switch(self, scope: Scope) -> Statement:
        inner = replace(scope.nested(is_uniform=False), depth=3)
        ending = self.random.choice(["break;\n", ""])
        selector = self.random.choice(scope.atoms) % 4
        text = f"switch ({selector}) {{\ncase 0:\n@\n{ending}case 2:\n@\nbreak;\ndefault:\n@\n}}"
        return Statement(text, tuple((self.access(inner),) for _ in range(3)))

    def loop(self, scope: Scope) -> Statement:
        random, i = self.random, self.name("i")
        atoms, is_uniform = self.choose_atoms(scope)
        limit = lift(random.randint(1, 4))
        if self.chance(0.3):
            limit = natural(random, atoms, random.randint(0, 1)).below(5).signed()
        else:
            is_uniform = True
        last = max(limit.high - 1, 0)
        forms = [
            (f"for (int {i} = 0; {i} < {limit.text}; {i}++) {{\n@\n}}", 0, last),
            (f"for (int {i} = {limit.text} - 1; {i} >= 0; --{i}) {{\n@\n}}", 0, last),
            (f"for (int {i} = 0; {i} <= {limit.text}; {i} += 2) {{\n@\n}}", 0, limit.high),
            (f"for (int {i} = 1; {i} <= {limit.text}; {i} <<= 1) {{\n@\n}}", 1, last + 1),
            (f"for (int {i} = {limit.text}; {i} > 0; {i} /= 2) {{\n@\n}}", 1, last + 1),
            (f"int {i} = {limit};\nwhile ({i}-- > 0) {{\n@\n}}", 0, last),
            (f"int {i} = 0;\ndo {{\n@\n}} while (++{i} < {limit.text});", 0, last),
            (f"for (int {i} = 0;; {i}++) {{\n  if ({i} >= {limit.text}) break;\n@\n}}", 0, last),
        ]
        text, low, high = random.choices(forms, [8, 1, 1, 1, 1, 1, 1, 1])[0]
        inner = scope.nested(is_uniform=is_uniform)
        inner = inner.knowing(Expr(i, low, high), is_uniform=is_uniform)
        return Statement(text, (self.loop_body(inner),))

    def loop_body(self, scope: Scope) -> Block:
        if not self.chance(0.3):
            return self.block(scope, 3)
        atoms, is_uniform = self.choose_atoms(scope)
        test = condition(self.random, atoms + scope.counters[-1:] * (0 if is_uniform else 3))
        jump = Statement(f"if ({test}) {self.random.choice(['break', 'continue'])};")
        body = self.block(replace(scope, is_convergent=scope.is_convergent and is_uniform))
        at = self.random.randint(0, len(body))
        return (*body[:at], jump, *body[at:])

    def variable(self, scope: Scope) -> Statement:
        """A local whose value depends on the path taken."""
        random, v = self.random, self.name("v")
        first, other = natural(random, scope.atoms, 1).below(4), lift(random.randrange(4))
        test = condition(random, scope.atoms)
        flipped = random.choice([f"{v} ^ 1", f"3 - {v}"])
        changes = [
            f"if ({test}) {v} = {other};",
            f"if ({test}) {v}++;",
            f"for (int j = 0; j < 3; j++) if (j != {other} && ({test})) {v}++;",
            f"for (int j = 0; j < 3; j++) {{ if (j == {first}) break; {v} = j; }}",
            f"if ({test}) assign(&{v}, {other});",
            f"int *to_{v} = &{v};\n*to_{v} += {other};",
            f"sum += ({test}) && {v}++;",
            f"for (int j = 0; j < {other} + 1; j++) {v} = {flipped};",
            f"for ({v} = 0; {v} < 3; {v}++) if ({v} == {first} || ({test})) break;",
            f"for (int j = 0; j < 3; j++) {{ {v}++; if ({test}) j++; }}",
            f"while ({v} > {other}) {v} -= 1;",
            f"{{ int {v} = 1; {v} += 2; sum += {v}; }}",
            f"int all_{v}[2] = {{{v}, {other}}};\n{v} = all_{v}[({test}) ? 1 : 0];",
            f"int all_{v}[2] = {{{v}, {v}}};\nall_{v}[{first.text} % 2] = 0;\n{v} = all_{v}[1];",
            f"struct pair of_{v} = {{{v}, 0}}, to_{v} = of_{v};\nadvance(&to_{v});\n"
            f"{v} = {random.choice(['of', 'to'])}_{v}.x;",
            f"if ({test}) goto after_{v};\n{v} = {other};\nafter_{v}:;",
            f"switch ({v}) {{ case 0: {v} = 1; case 1: {v}++; break; case 3: {v} = {other}; }}",
            f"unsigned char low_{v} = 254;\nlow_{v} += {v};\n{v} = low_{v} % 3;",
            f"{v} = !!{v} + !{v} * {other};",
        ]
        inner = scope.nested(is_uniform=True)
        value = Expr(v, 0, 6)
        inner = inner.knowing(value, is_uniform=False)
        # One use that is safe for some values alone, so that the value has to be known exactly.
        layout = random.choice(self.layouts)
        index = layout.index(value)
        index = (index + max(0, -index.low)).below(ARRAY_LENGTH)
        guard = f"{v} {random.choice(['<', '<', '==', '<='])} {layout.width}"
        use = Statement(f"if ({guard}) {layout.array}[{index}] = {self.value(scope)};")
        body = (use,) if layout.use is Use.OWNED and self.chance(0.6) else self.block(inner)
        return Statement(f"{{\nint {v} = {first};\n{random.choice(changes)}\n@\n}}", (body,))

    def walk(self, scope: Scope) -> Statement:
        """A pointer or an index that moves through a worker's cells."""
        random, p = self.random, self.name("p")
        layout = random.choice(self.layouts)
        start = layout.index(lift(0))
        step = layout.owners if layout.is_cyclic else lift(1)
        count = layout.width + self.strays()
        if (
            layout.use is not Use.OWNED
            or start.low < 0
            or (start + step * count).high >= ARRAY_LENGTH
        ):
            return self.access(scope)
        array, value, test = layout.array, self.value(scope), condition(random, scope.atoms)
        each = f"for (int j = 0; j < {count}; j++)"
        pointer, other = f"int *{p} = {array} + {start.text};", random.choice(self.layouts).array
        forms = [
            f"{pointer}\n{each} {{ *{p} = {value}; {p} += {step}; }}",
            f"{pointer}\n{each} {{ if ({test}) continue; *{p} = {value}; {p} += {step}; }}",
            f"int {p} = {start};\n{each} {{ {array}[{p}] = {value}; if ({test}) {p} += {step}; }}",
            f"int *{p} = ({test}) ? {array} : {other};\n{p}[{start}] = {value};",
            f"{pointer}\nfill({p}, {count}, {step}, {value});",
            f"{pointer}\nfor (int *to = {p} + {count} * {step.text}; "
            f"{p} < to; {p} += {step}) ++*{p};",
            f"{pointer}\nint *to_{p} = {other} + {start.text};\n"
            f"{each} {{ int *old = {p}; *old = {value}; {p} = to_{p}; to_{p} = old; }}",
            f"{pointer}\nmemset({p}, sum + 1, {4 * count if step.text == '1' else 4});",
            f"{pointer}\nmemcpy({p} + {count - 1} * {step.text}, &sum, sizeof sum);",
        ]
        return Statement(random.choice(forms))
