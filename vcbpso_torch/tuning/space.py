"""Named parameters as Gray-coded bits. Every bit string is valid, and neighbouring values are one flip apart."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._support.checks import as_bits, real, whole
from .._support.identity.contents import digest, is_lone, lone_text, repr_without_addresses
from ..solving.surrogate import Encoding

FLOAT_BITS = 8
_MAX_UNORDERED = 64
_CHOICE_DISTANCE = 0.7  # between two choices, where a number's whole range is 1
_SPARE_BITS = 2  # so that no value has more than 5/4 of another's share of the bit strings


class Dimension:
    """`count` values in order, each with an equal share of the 2^n_bits codes, as nearly as can be."""

    @property
    def count(self) -> int:
        raise NotImplementedError

    def value_at(self, index: int) -> Any:
        raise NotImplementedError

    def index_of(self, value: Any) -> int:
        raise NotImplementedError

    @property
    def n_bits(self) -> int:
        needed = (self.count - 1).bit_length()
        return needed if self.count == 2**needed else needed + _SPARE_BITS

    def outline(self) -> str:
        return repr_without_addresses(self)

    def index(self, bits: Sequence[bool]) -> int:
        code = 0
        for bit in bits:
            digit = (code & 1) ^ bool(bit)  # a Gray bit says whether a binary digit differs from the one before
            code = 2 * code + digit
        return self._index_at(code)

    def decode(self, bits: Sequence[bool]) -> Any:
        return self.value_at(self.index(bits))

    def encode(self, value: Any) -> list[bool]:
        """The bits of the nearest value."""
        code = self._code_of(self.index_of(value))
        gray = code ^ (code >> 1)
        return [bool(gray & (1 << place)) for place in reversed(range(self.n_bits))]

    def points(self, bits: np.ndarray) -> np.ndarray:
        """Where bits [N, n_bits] lie for a surrogate, as [N, 1]: from 0 to 1 along the values, or along their logs."""
        steps = np.floor(self._shares(bits) * float(self.count))
        return steps / float(max(self.count - 1, 1))

    def _shares(self, bits: np.ndarray) -> np.ndarray:
        """[N, 1]: each code as a share of all codes."""
        digits = np.logical_xor.accumulate(bits, axis=1)
        return (digits @ 0.5 ** np.arange(1, self.n_bits + 1))[:, None]

    def _index_at(self, code: int) -> int:
        return (code * self.count) >> self.n_bits

    def _code_of(self, index: int) -> int:
        """The middle one of the value's codes."""
        return ((2 * index + 1) << self.n_bits) // (2 * self.count)


@dataclass(frozen=True)
class Choice(Dimension):
    values: Sequence[Any]

    @property
    def count(self) -> int:
        return len(self.values)

    def value_at(self, index: int) -> Any:
        return self.values[index]

    def index_of(self, value: Any) -> int:
        if value not in self.values:
            raise ValueError(f"{value!r} is not one of {self.values!r:.200}")
        return self.values.index(value)

    def outline(self) -> str:
        if isinstance(self.values, range):
            return repr(self.values)
        return digest([repr([_outline_of(value) for value in self.values])])

    def points(self, bits: np.ndarray) -> np.ndarray:
        """Unless they are numbers, any two values are equally far apart."""
        shares = super().points(bits)
        if self.count == 2:
            return shares * _CHOICE_DISTANCE
        if not 2 < self.count <= _MAX_UNORDERED or all(isinstance(value, numbers.Real) for value in self.values):
            return shares
        # A column for each value
        is_chosen = np.rint(shares * (self.count - 1)) == np.arange(self.count)
        return np.where(is_chosen, _CHOICE_DISTANCE / math.sqrt(2), 0.0)


@dataclass(frozen=True)
class Integer(Dimension):
    """A parameter that takes the integers of a range.

    Attributes:
        low: the lower bound.
        high: the upper bound, which is included.
        log: use a logarithmic scale, so that each power of ten gets the same share of the bit strings.
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", whole("low", self.low, 1 if self.log else -(2**63)))
        object.__setattr__(self, "high", whole("high", self.high, self.low))

    @property
    def count(self) -> int:
        return self.high - self.low + 1

    @property
    def n_bits(self) -> int:
        if not self.log or self.count == 1:
            return super().n_bits
        return math.ceil(math.log2((self.high + 1) * self._log_span)) + 1  # the largest integer gets a code too

    @property
    def _log_span(self) -> float:
        return math.log((self.high + 0.5) / (self.low - 0.5))

    def value_at(self, index: int) -> int:
        return self.low + index

    def index_of(self, value: Any) -> int:
        return whole("the value", value, self.low, self.high) - self.low

    def points(self, bits: np.ndarray) -> np.ndarray:
        return self._shares(bits) if self.log else super().points(bits)

    def _index_at(self, code: int) -> int:
        if not self.log:
            return super()._index_at(code)
        value = round((self.low - 0.5) * math.exp((code + 0.5) / 2**self.n_bits * self._log_span))
        return min(max(value, self.low), self.high) - self.low

    def _code_of(self, index: int) -> int:
        if not self.log:
            return super()._code_of(index)
        return int(math.log((self.low + index) / (self.low - 0.5)) / self._log_span * 2**self.n_bits)


@dataclass(frozen=True)
class Float(Dimension):
    """A parameter that takes evenly spaced numbers from a range.

    Attributes:
        low: the lower bound.
        high: the upper bound, which is included.
        log: use a logarithmic scale.
        bits: there are 2^bits numbers; by default 256.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    bits: int = FLOAT_BITS

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", real("low", self.low))
        object.__setattr__(self, "high", real("high", self.high, self.low))
        object.__setattr__(self, "bits", whole("bits", self.bits, 1, 52))
        if self.log and self.low <= 0:
            raise ValueError(f"a log range needs low above 0, got {self.low!r}")

    @property
    def count(self) -> int:
        return 1 if self.low == self.high else 2**self.bits

    def value_at(self, index: int) -> float:
        share = index / max(self.count - 1, 1)
        value = self.low ** (1 - share) * self.high**share if self.log else self.low * (1 - share) + self.high * share
        return min(max(value, self.low), self.high)

    def index_of(self, value: Any) -> int:
        scaled = math.log if self.log else float
        offset = scaled(real("the value", value, self.low, self.high)) - scaled(self.low)
        span = scaled(self.high) - scaled(self.low)
        return round(offset / span * (self.count - 1)) if span > 0 else 0


class Space:
    """Named parameters, given as a dict or as keywords.

    Each is `bool`, a list of choices, a `range`, an `Integer` or a `Float`. A tuple (low, high) or (low, high, "log")
    is short for an `Integer` if both ends are integers, else for a `Float`.

    Args:
        parameters: their descriptions by name.
        **more: more parameters, as keywords.

    Attributes:
        n_bits: the number of bits that encode one combination of parameter values.
        size: the number of such combinations.

    Examples:
        >>> space = tuning.Space(depth=(1, 8), activation=["relu", "gelu"])
        >>> space.size, space.decode(space.encode({"depth": 3, "activation": "gelu"}))
        (16, {'depth': 3, 'activation': 'gelu'})
    """

    def __init__(self, parameters: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        self._dimensions: dict[str, Dimension] = {}
        for name, description in {**(parameters or {}), **more}.items():
            try:
                self._dimensions[name] = _dimension(description)
            except (TypeError, ValueError) as error:
                raise type(error)(f"parameter {name!r}: {error}") from None
        if not self._dimensions:
            raise ValueError("a Space needs at least one parameter")
        self.n_bits = sum(dimension.n_bits for dimension in self._dimensions.values())
        self.size = math.prod(dimension.count for dimension in self._dimensions.values())

    def __repr__(self) -> str:
        return f"Space({self._dimensions!r})"

    def decode(self, bits: Any) -> dict[str, Any]:
        """Turn bits into parameters.

        Args:
            bits: zeros and ones, [n_bits]. All are valid.

        Returns:
            The value of each parameter, by name.
        """
        checked = as_bits("bits", bits)
        if checked.shape != (self.n_bits,):
            raise ValueError(f"bits must have shape [{self.n_bits}], got {list(checked.shape)}")
        indices = zip(self._dimensions.items(), self.indices(checked.cpu().numpy()), strict=True)
        return {name: dimension.value_at(index) for (name, dimension), index in indices}

    def encode(self, params: Mapping[str, Any]) -> Tensor:
        """Turn parameters into bits.

        Args:
            params: a value for each parameter. A float becomes the nearest that the space holds.

        Returns:
            A bool tensor [n_bits].
        """
        if params.keys() != self._dimensions.keys():
            raise ValueError(f"expected the parameters {list(self._dimensions)}, got {list(params)}")
        bits = []
        for name, dimension in self._dimensions.items():
            try:
                bits += dimension.encode(params[name])
            except (TypeError, ValueError) as error:
                raise type(error)(f"parameter {name!r}: {error}") from None
        return torch.tensor(bits, dtype=torch.bool, device="cpu")

    def encoding(self) -> Encoding:
        """How a surrogate sees the bits."""
        dimensions = list(self._dimensions.values())
        return Encoding(partial(points_of, dimensions), any(dimension.count > 2 for dimension in dimensions))

    def choices(self) -> dict[str, Sequence[Any]]:
        """The values of the parameters that are lists."""
        choices = {name: each.values for name, each in self._dimensions.items() if isinstance(each, Choice)}
        return {name: values for name, values in choices.items() if not isinstance(values, range)}

    def outline(self) -> list[str]:
        """All that it takes to read bits, apart from what is in the choices that are objects."""
        return [f"{name}: {dimension.outline()}" for name, dimension in self._dimensions.items()]

    def indices(self, bits: np.ndarray) -> tuple[int, ...]:
        """Decode bits into indices of parameter values. Several bit strings may have the same indices.

        Args:
            bits: a NumPy bool array [n_bits].

        Returns:
            For each parameter, the index of its value.
        """
        listed = bits.tolist()
        indices = []
        start = 0
        for dimension in self._dimensions.values():
            stop = start + dimension.n_bits
            indices.append(dimension.index(listed[start:stop]))
            start = stop
        return tuple(indices)


def points_of(dimensions: Sequence[Dimension], bits: np.ndarray) -> np.ndarray:
    ends = np.cumsum([dimension.n_bits for dimension in dimensions])
    parts = np.split(bits, ends[:-1], axis=1)
    return np.hstack([dimension.points(part) for dimension, part in zip(dimensions, parts, strict=True)])


def _outline_of(choice: Any) -> Any:
    if isinstance(choice, tuple | list):
        return [_outline_of(part) for part in choice]
    return lone_text(choice) if is_lone(choice) else getattr(choice, "__name__", type(choice).__name__)


def _dimension(description: Any) -> Dimension:
    if isinstance(description, Dimension):
        return description
    if description is bool:
        return Choice((False, True))
    if isinstance(description, np.ndarray):
        description = description.tolist()
    if isinstance(description, list | range):
        if not description:
            raise ValueError("it has no values")
        return Choice(description if isinstance(description, range) else tuple(description))
    if isinstance(description, tuple) and len(description) >= 2 and description[2:] in ((), ("log",)):
        low, high = description[:2]
        if all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in (low, high)):
            is_whole = isinstance(low, numbers.Integral) and isinstance(high, numbers.Integral)
            kind = Integer if is_whole else Float
            return kind(low, high, log=len(description) == 3)
    raise TypeError(
        f"expected bool, a list of choices, a range, (low, high), Integer or Float, got {description!r:.80}"
    )
