"""Calls the C files beside it. Each name here has a twin in `plain.py`, which documents it."""

import ctypes
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ....model.arrays import Complexes, Reals
from ...interface.libraries import best_build, load_library
from .. import tuning
from ..operators.algebra import DOT_STATES
from . import interface
from .layout import Fermions, Terms, TooManyStates, grow_rows, hash_codes

NAME = "modes-c"

# Slots are 32-bit numbers, two for each state, and a set has up to six states.
_MOST_SETS = (2**31 - 1) // (2 * 6)
_INTEGER, _BYTE = ctypes.c_int64, ctypes.c_char
# What each type of a struct's field takes: a number, an array of this type, or another struct.
_TYPES: dict[str, type] = {
    "int64_t": int, "int64_t *": np.int64, "int32_t *": np.int32, "int16_t *": np.int16,
    "uint8_t *": np.uint8, "uint64_t *": np.uint64, "Bucket *": np.uint64, "double *": np.float64,
    "Complex *": np.complex128, "Short *": np.complex64, "Matrix *": ctypes.Array,
}  # fmt: skip


@cache
def library() -> ctypes.CDLL | None:
    """The best build for this processor, or None if none was compiled."""
    build = best_build(f"{__package__}._kernel")
    return load_library(f"{__package__}._kernel_{build}") if build else None


def _word(value: Any) -> int:
    """An integer, or the address of a contiguous array; zero for None and for an empty one."""
    if isinstance(value, np.ndarray):
        return ctypes.addressof(_BYTE.from_buffer(value.data)) if value.size else 0
    return ctypes.addressof(value) if isinstance(value, ctypes.Array) else value or 0


@cache
def _fields(compiled: ctypes.CDLL, struct: str) -> dict[str, type]:
    """The names of a C struct's fields in their order, each with the type that it takes."""
    text = ctypes.string_at(ctypes.byref(_BYTE.in_dll(compiled, f"modes_fields_of_{struct}")))
    fields = {}
    for declaration in text.decode().replace("const ", "").split(";")[:-1]:
        kind, names = declaration.split(maxsplit=1)
        for name in names.split(","):
            fields[name.strip(" *")] = _TYPES[f"{kind} *" if "*" in name else kind]
    return fields


def _struct(struct: str, **values: Any) -> ctypes.Array:
    """Fill a C struct by the names of its fields. The caller keeps the arrays alive."""
    fields = _fields(library(), struct)
    if values.keys() != fields.keys():
        raise TypeError(f"{struct} differs from C in {sorted(values.keys() ^ fields.keys())}")
    for name, value in values.items():
        kind = value.dtype.type if isinstance(value, np.ndarray) else type(value)
        if not issubclass(kind, fields[name]) and (value is not None or fields[name] is int):
            raise TypeError(f"{struct}.{name} takes {fields[name].__name__}, not {kind.__name__}")
    return (_INTEGER * len(fields))(*[_word(values[name]) for name in fields])


@cache
def _function(compiled: ctypes.CDLL, name: str, arguments: int) -> Callable[..., int]:
    return ctypes.CFUNCTYPE(_INTEGER, *[_INTEGER] * arguments)((name, compiled))


def _call(name: str, *arguments: Any) -> int:
    """Arrays are passed by their address. A negative result means that `malloc` failed."""
    result = _function(library(), name, len(arguments))(*map(_word, arguments))
    if result < 0:
        raise MemoryError("the modes kernel could not allocate its work space")
    return result


def cholesky(
    rates: Complexes, generator: Complexes, floor: float, pivots: np.ndarray | None = None
) -> tuple[Complexes, np.ndarray]:
    count, width = generator.shape
    given, pivots = (-1, np.empty(count, np.int64)) if pivots is None else (len(pivots), pivots)
    factor = np.empty((len(pivots), count), dtype=complex)
    arrays = (np.ascontiguousarray(array, complex) for array in (rates, generator))
    rank = _call("modes_cholesky", count, width, *arrays, np.array([floor]), given, pivots, factor)
    return factor[:rank].T, pivots[:rank]


def sets_within(fermions: Fermions) -> Reals:
    counts = np.zeros((2, fermions.deepest + 1))
    counts[0, 0] = 1
    _call(
        "modes_count", len(fermions.cost), fermions.cost, fermions.is_probe, counts.shape[1], counts
    )
    return (counts[0] + counts[1]).cumsum()


class Space(interface.Space):
    def __init__(
        self, fermions: Fermions, depth: int, charge: int = 0, halved: bool = True
    ) -> None:
        self.fermions = fermions
        halved, width = halved and not charge, fermions.most_in_a_set(depth)
        describe = partial(
            _struct, "Space", fermions=len(fermions.cost), depth=int(depth), total_charge=charge,
            halved=halved, width=width, count=0, buckets=0, cost=fermions.cost,
            charge=fermions.charge, is_probe=fermions.is_probe, dot_charge=fermions.dot_charge,
            code=hash_codes(), members=None, price=None, first=None, table=None,
        )  # fmt: skip
        count = _call("modes_list", describe())
        if count > _MOST_SETS:
            raise TooManyStates
        members, price = np.empty((count, width), np.int16), np.empty(count, np.int32)
        _call("modes_list", describe(members=members, price=price))
        order = price.argsort(kind="stable")
        self._members, self._prices = members[order], price[order]
        self.first = np.empty(count + 1, np.int32)
        self._table = np.empty((2 << count.bit_length(), 2), np.uint64)
        self.handle = describe(
            count=count, buckets=len(self._table), members=self._members, first=self.first,
            table=self._table,
        )  # fmt: skip
        self.size = _call("modes_index", self.handle)
        self.dot_states = int(self.first[1]) if count else 0

    def size_within(self, depth: int) -> int:
        return int(self.first[self._prices.searchsorted(depth, "right")])

    def lowest_slots(self) -> tuple[np.ndarray, Reals]:
        shape = 1 + len(self.fermions.cost), DOT_STATES
        slots, signs = np.zeros(shape, np.int64), np.zeros(shape)
        _call("modes_locate", self.handle, slots, signs)
        return slots, signs


class Matrix(interface.Matrix):
    def __init__(
        self,
        space: Space,
        terms: Terms,
        tick: interface.Tick,
        columns: Space | None = None,
        row_length: float = tuning.FIRST_ROW_LENGTH,
    ) -> None:
        columns = columns or space
        sets, self._rows, self._size = len(space.first) - 1, space.size, columns.size
        self._start, self._diagonal, self._stop = np.zeros((3, self._rows + 1), np.int64)
        self._is_real = np.empty(self._rows, np.uint8)
        self._both = np.zeros(2 * columns.size, complex)
        self._factors: np.ndarray | None = None
        room = int(row_length * self._rows) + tuning.SPARE_ENTRIES
        self._slot, self._value = np.empty(room, np.int32), np.empty(room, complex)
        operator = _struct(
            "Operator", side=terms.dot.shape[-1], start=terms.starts, vectors=terms.vectors,
            dot=terms.dot, hop=terms.hop,
        )  # fmt: skip
        spaces, done = (space.handle, columns.handle), 0
        while done < sets:
            tick()
            goal = min(done + tuning.SETS_A_CALL, sets)
            done = _call("modes_assemble", *spaces, operator, self._describe(), done, goal)
            if done < goal:
                self._resize(int(tuning.MATRIX_GROWTH * len(self._slot)))
        self.entries = int(self._start[-1])
        if len(self._slot) > self.entries + tuning.SPARE_ENTRIES:
            self._resize(self.entries)
        self._handle = self._describe()

    def _resize(self, room: int) -> None:
        """Resize in place, so that the old and the new arrays never take address space together."""
        for array in (self._slot, self._value):
            array.resize(room, refcheck=False)

    def _describe(self) -> ctypes.Array:
        return _struct(
            "Matrix", rows=self._rows, room=len(self._slot), start=self._start,
            diagonal=self._diagonal, stop=self._stop, slot=self._slot, value=self._value,
            is_real=self._is_real, factors=self._factors,
        )  # fmt: skip

    def restrict(self, size: int) -> None:
        self._rows = self._size = size
        _call("modes_restrict", self._handle, size)

    def pin_vacuum(self) -> None:
        self._value[self._diagonal[0]] += 1

    def set_diagonal(self, values: Complexes) -> None:
        self._value[self._diagonal[:-1]] = values

    def diagonal(self) -> Complexes:
        return self._value[self._diagonal[:-1]]

    def factorise(self, tick: interface.Tick) -> None:
        if self._factors is None:
            self._factors = np.empty(self.entries, np.complex64)
            self._handle = self._describe()
        for end in range(self._rows, 0, -tuning.ROWS_A_CALL):
            tick()
            begin = max(end - tuning.ROWS_A_CALL, 0)
            _call("modes_factorise", self._handle, self._both, begin, end)

    def multiply(self, vector: Complexes) -> Complexes:
        result = np.empty(self._rows, complex)
        _call("modes_multiply", self._handle, self._size, vector, self._both, result)
        return result

    def precondition(self, vector: Complexes) -> Complexes:
        _call("modes_precondition", self._handle, vector, self._both)
        return vector


class Cycle(interface.Cycle):
    def __init__(self, matrix: Matrix, factors: Matrix, scalars: type, length: int) -> None:
        self._basis, self.steps = np.empty((tuning.ROWS_AT_ONCE, matrix._rows), complex), 0
        self._triangle = np.empty(length * (length + 1) // 2, complex)
        cosines, sines, self._right, work = np.empty((4, length + 1), complex)
        self._inverse_square = np.zeros(1)
        self._handle = _struct(
            "Cycle", matrix=matrix._handle, factors=factors._handle, is_complex=scalars is complex,
            both=matrix._both, triangle=self._triangle, cosines=cosines, sines=sines,
            right=self._right, work=work, inverse_square=self._inverse_square,
        )  # fmt: skip

    def begin(self, target: Complexes, guess: Complexes) -> float:
        self.steps, self.amplification = 0, 0.0
        _call("modes_begin", self._handle, self._basis, target, guess)
        return float(self._right[0].real)

    def extend(self, end: int, goal: float) -> float:
        grow_rows(self._basis, end + 1)
        arguments = self._basis, self.steps, end, np.array([goal])
        self.steps = _call("modes_extend", self._handle, *arguments)
        self.amplification = math.sqrt(self._inverse_square[0])
        return float(abs(self._right[self.steps]))

    def finish(self, solution: Complexes) -> None:
        _call("modes_finish", self._handle, self._basis, self.steps, solution)
