"""Generates kernels that cannot race, and compute with every scalar type as lanes diverge."""

from __future__ import annotations

from random import Random

from cuda import PARAMETERS
from program import Block, Language, Program, Statement, braced

INTEGERS = {
    "c": "signed char",
    "uc": "unsigned char",
    "h": "short",
    "uh": "unsigned short",
    "i": "int",
    "u": "unsigned",
    "l": "long long",
    "ul": "unsigned long long",
}
FLOATS = {"f": "float", "d": "double"}
EDGES = ["0", "1", "3", "127", "255", "32768", "0x7fffffff", "0x80000000u", "(-1)", "0x123456789ab"]


class ArithmeticGenerator:
    """Avoids what C leaves undefined, as the two sides may then differ."""

    def __init__(self, seed: int) -> None:
        self.random = Random(seed)

    def integer(self, depth: int) -> str:
        random = self.random
        if depth == 0:
            return random.choice(
                random.choice([[*INTEGERS], [*INTEGERS], EDGES, ["t", "v[t & 3]"]])
            )
        x, y = self.integer(depth - 1), self.integer(random.randrange(depth))
        unsigned = random.choice(["unsigned", "unsigned long long"])
        match random.randrange(11):
            case 0 | 1 | 2:
                return f"(({unsigned}){x} {random.choice('+-*')} {y})"
            case 3:
                return f"({x} {random.choice('&|^')} {y})"
            case 4:
                divisor = random.choice(
                    [f"(({y} & 1023) + 1)", "7", "16", f"(-2 - (int)({y} & 63))"]
                )
                return f"({x} {random.choice('/%')} {divisor})"
            case 5:
                return random.choice([f"({x} >> ({y} & 31))", f"(({unsigned}){x} << ({y} & 31))"])
            case 6 | 7:
                return f"({random.choice([*INTEGERS.values()])})({random.choice(['', '~'])}{x})"
            case 8:
                return f"({self.test(depth - 1)} ? {x} : {y})"
            case 9:
                signed = random.choice(["int", "long long"])
                return f"({signed})fmod((double){self.real(depth - 1)}, 1e9)"
            case _:
                return f"((int)({x} & 0xffff) {random.choice('-*')} (signed char){y})"

    def real(self, depth: int) -> str:
        random = self.random
        if depth == 0:
            return random.choice([*FLOATS, *FLOATS, "0.1f", "(-2.5)", "1e-3"])
        x, y = self.real(depth - 1), self.real(random.randrange(depth))
        match random.randrange(7):
            case 0 | 1:
                return f"({x} {random.choice('+-*')} {y})"
            case 2:
                return f"({x} / (fabs({y}) + 1))"
            case 3:
                return f"{random.choice(['floor', 'ceil', 'trunc', 'rint'])}({x})"
            case 4:
                return random.choice([f"sqrt(fabs({x}))", f"(float){x}", f"fmaf({x}, {y}, f)"])
            case _:
                return f"({random.choice([*FLOATS.values()])})(int){self.integer(depth - 1)}"

    def test(self, depth: int) -> str:
        operand = self.real if self.random.random() < 0.2 else self.integer
        comparison = f"{operand(depth)} {self.random.choice(['<', '<=', '>', '!='])} {operand(0)}"
        return self.random.choice([comparison, f"({self.integer(depth)} & 4)"])

    def block(self, depth: int, count: int) -> Block:
        return tuple(self.statement(depth) for _ in range(count))

    def statement(self, depth: int) -> Statement:
        random = self.random
        match random.randrange(10 if depth else 7):
            case 0:
                return Statement(f"{random.choice([*FLOATS])} = fmod((double){self.real(2)}, 1e4);")
            case 1:
                return Statement(f"v[{self.integer(1)} & 3] = {self.integer(2)};")
            case 2:
                return Statement(
                    f"((unsigned char *)v)[{self.integer(0)} & 15] ^= {self.integer(1)};"
                )
            case 7:
                blocks = (self.block(depth - 1, 2), self.block(depth - 1, 1))
                return Statement(f"if ({self.test(1)}) {{\n@\n}} else {{\n@\n}}", blocks)
            case 8:
                jump = Statement(f"if ({self.test(0)}) {random.choice(['break', 'continue'])};")
                head = f"for (int j = {self.integer(0)} & 7; j > 0; j--)"
                return braced(head, (self.statement(depth - 1), jump, self.statement(depth - 1)))
            case 9:
                cases = "case 0:\n@\ncase 1:\n@\nbreak;\ncase 3:\n@\n"
                blocks3 = tuple(self.block(depth - 1, 1) for _ in range(3))
                return Statement(f"switch ({self.integer(0)} & 3) {{\n{cases};\n}}", blocks3)
            case _:
                return Statement(f"{random.choice([*INTEGERS])} ^= {self.integer(3)};")


def generate(seed: int) -> Program:
    generator = ArithmeticGenerator(seed)
    hashes = {name: f"(t + 1) * {generator.random.getrandbits(64)}ull" for name in INTEGERS}
    frame = [
        f"__global__ void KERNEL({PARAMETERS}, int n) {{",
        "  int t = threadIdx.x, v[4] = {t, -t, n, in[t]};",
        *(f"  {INTEGERS[name]} {name} = {value};" for name, value in hashes.items()),
        "  float f = t * 0.37f - 9;",
        "  double d = in[t] / 7.0 - 11;",
        "@",
        f"  long long all[] = {{{', '.join(f'(long long){it}' for it in INTEGERS)},",
        "    v[0], v[1], v[2], v[3], (long long)(f * 1e12), (long long)(d * 1e14)};",
        "  for (int j = 0; j < 14; j++) a[t * 14 + j] = all[j], b[t * 14 + j] = all[j] >> 32;",
        "}",
    ]
    return Program(Language.CUDA, seed, generator.block(2, 6), "\n".join(frame), 5, (48, 1))
