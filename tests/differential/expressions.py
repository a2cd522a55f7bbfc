"""Random integer expressions that know their range, so that every index stays in bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Expr:
    """A C expression whose value is in `low..=high`."""

    text: str
    low: int
    high: int

    def __str__(self) -> str:
        """The text, without parentheses around the whole of it."""
        depth = 0
        for character in self.text[:-1]:
            depth += (character == "(") - (character == ")")
            if depth == 0:
                return self.text
        return self.text[1:-1] or self.text

    def __add__(self, other: Expr | int) -> Expr:
        other = lift(other)
        if "0" in (self.text, other.text):
            return other if self.text == "0" else self
        return Expr(f"({self.text} + {other.text})", self.low + other.low, self.high + other.high)

    def __sub__(self, other: Expr | int) -> Expr:
        other = lift(other)
        low, high = self.low - other.high, self.high - other.low
        # An operand may be unsigned, and the range would then be wrong.
        if low < 0:
            return Expr(f"({self.signed().text} - {other.signed().text})", low, high)
        return Expr(f"({self.text} - {other.text})", low, high)

    def __mul__(self, other: Expr | int) -> Expr:
        other = lift(other)
        if other.text == "1" or self.text == "0":
            return self
        corners = [x * y for x in (self.low, self.high) for y in (other.low, other.high)]
        return Expr(f"({self.text} * {other.text})", min(corners), max(corners))

    def __floordiv__(self, divisor: int) -> Expr:
        return Expr(f"({self.text} / {divisor})", int(self.low / divisor), int(self.high / divisor))

    def __mod__(self, divisor: Expr | int) -> Expr:
        divisor = lift(divisor)
        most = divisor.high - 1
        low, high = max(min(self.low, 0), -most), min(max(self.high, 0), most)
        return Expr(f"({self.text} % {divisor.text})", low, high)

    def __and__(self, mask: int) -> Expr:
        return Expr(f"({self.text} & {mask})", 0, mask)

    def bitwise(self, operator: str, other: Expr | int) -> Expr:
        """`|` or `^` of operands that are not negative."""
        other = lift(other)
        high = (1 << max(self.high, other.high).bit_length()) - 1
        return Expr(f"({self.text} {operator} {other.text})", 0, high)

    def signed(self) -> Expr:
        may_be_unsigned = any(word in self.text for word in ("Idx", "Dim", "unsigned", "size_t"))
        return Expr(f"(int){self.text}", self.low, self.high) if may_be_unsigned else self

    def named(self, name: str) -> Expr:
        return Expr(name, self.low, self.high)

    def below(self, limit: int) -> Expr:
        return self if self.high < limit else self % limit


def lift(value: Expr | int) -> Expr:
    return value if isinstance(value, Expr) else Expr(str(value), value, value)


def hull(text: str, *values: Expr) -> Expr:
    return Expr(text, min(it.low for it in values), max(it.high for it in values))


def natural(random: Random, atoms: Sequence[Expr], depth: int) -> Expr:
    """An expression over `atoms` that is never negative, though parts of it may be."""
    if depth == 0:
        return random.choice(atoms)
    x, y = natural(random, atoms, depth - 1), natural(random, atoms, random.randrange(depth))
    small, power = random.randint(1, 7), random.randint(1, 5)
    if x.high > 4096 or y.high > 4096:
        return x % 61
    match random.randrange(26):
        case 0 | 1:
            return x + small
        case 2 | 3:
            return x + y
        case 4 | 5:
            return x * small + random.choice([y, lift(power)])
        case 6:
            return lift(x.high + random.randint(0, 2)) - x
        case 7:
            return x // (small + 1)
        case 8:
            return x % (small + 1)
        case 9:
            return x & random.choice([(1 << power) - 1, 1 << power, random.randint(1, 63)])
        case 10:
            return x.bitwise(random.choice("^|"), random.choice([1 << power >> 1, small]))
        case 11:
            return Expr(f"({x.text} >> {power})", x.low >> power, x.high >> power)
        case 12:
            return Expr(f"({x.text} << {power})", x.low << power, x.high << power)
        case 13:
            return hull(f"({condition(random, atoms, 0)} ? {x.text} : {y.text})", x, y)
        case 14:
            return hull(f"{random.choice(['smaller', 'larger'])}({x}, {y})", x, y)
        case 15:
            return x * y
        case 16:
            # C rounds toward zero, which floor division does not.
            shifted = x - (x.low + small)
            result = random.choice([shifted // (power + 1), shifted % (power + 1)])
            return result + max(0, -result.low)
        case 17:
            modulus = random.choice([1 << power, small + 1])
            return Expr(f"(((unsigned){x.text} - {small}) % {modulus})", 0, modulus - 1)
        case 18:
            return Expr(f"(unsigned char)({x.text} * {8 * small})", 0, 255)
        case 19:
            return Expr(f"in[{x.below(256)}]", 0, 255) % (1 << power)
        case 20:
            return Expr(f"({condition(random, atoms, 0)})", 0, 1) + x
        case 21:
            return Expr(f"(int)({x.text} * 0.5f)", x.low // 2, x.high // 2)
        case 22:
            return Expr(f"({x.text} & ~{small})", 0, x.high)
        case 23:
            return Expr(f"({random.choice('~-')}{x.text})", -x.high - 1, 0) & ((1 << power) - 1)
        case 24:
            return Expr(f"halved({x}, {small % 3})", 0, x.high)
        case _:
            return Expr(
                f"flatten({x}, {y}, {small})", x.low * small + y.low, x.high * small + y.high
            )


def condition(random: Random, atoms: Sequence[Expr], depth: int = 1) -> str:
    """A test that usually holds for some values of the atoms, and not for others."""
    if depth > 0 and random.random() < 0.25:
        left, right = condition(random, atoms, 0), condition(random, atoms, 0)
        return random.choice([f"{left} && {right}", f"{left} || {right}", f"!({left})"])
    x = natural(random, atoms, int(depth > 0 and random.random() < 0.4))
    bound = random.choice([x.low, x.low + 1, x.high, random.randint(x.low, x.high)])
    modulus = random.randint(2, 5)
    operator = random.choice(["<", "<", "<=", ">", ">=", "==", "==", "!="])
    match random.randrange(10):
        case 0 | 1:
            return f"{x.text} % {modulus} == {random.randrange(modulus)}"
        case 2:
            return f"{x.text} {operator} {random.choice(atoms).text}"
        case 3:
            return f"(unsigned){x.text} - {bound} {random.choice(['<', '>='])} {modulus}"
        case _:
            return f"{x.text} {operator} {bound}"


def permutation(random: Random, x: Expr, count: Expr) -> Expr:
    """Maps `0..count` onto itself, or nearly so."""
    step = random.randint(1, 3)
    match random.randrange(9):
        case 0:
            return count - 1 - x
        case 1:
            return (x + step) % count
        case 2:
            return x.bitwise("^", step)
        case 3:
            return (x * random.choice([3, 5, 7])) % count
        case 4:
            return (x % 2) * (count // 2) + x // 2
        case _:
            return x
