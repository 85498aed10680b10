"""Convolutional networks that stream: each step computes the new rows of every layer, and no row twice.

All of a stream's state is one flat array. `Builder` lays the layers out in it and lists which runs of it
feed each output, so one loop serves convolutions in time or frequency, dilation and concatenation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.kernels.products import add_four, add_two, aligned, pack
from kwsd.kernels.simd import LANES, load, maximum, multiply_add, store, zeros

_POOL = -1  # in place of the position of a layer's weights
_HEADER = 3  # vectors before each block of weights: bias, slope, floor


@dataclass(frozen=True)
class Tensor:
    """Where a layer's output lives: `history` old rows, then `rows` new ones, each with a zero at both ends."""

    start: int
    history: int
    rows: int
    width: int
    channels: int

    def at(self, row: int, column: int = 0) -> int:
        """The position of a column of a row, where row 0 is the first new one."""
        assert -self.history <= row <= self.rows
        margin = int(self.width > 1)
        return self.start + ((self.history + row) * (self.width + 2 * margin) + column + margin) * self.channels


class Tap(NamedTuple):
    """Input to a layer: `columns` columns of a tensor, from this offset to the output's row and column."""

    tensor: Tensor
    row: int
    column: int = 0
    columns: int = 1


class Activation(NamedTuple):
    """max(x, slope * x, floor), where the floor may differ by channel."""

    slope: float = 1.0
    floor: float | Floats = -np.inf


LINEAR = Activation()
RELU = Activation(slope=0.0)


@dataclass(frozen=True, eq=False)
class Network:
    """The layers as tables. It is shared by all streams and never changes."""

    layers: Ints  # (layers, 5): where its weights and its runs start; outputs, taps, channels
    runs: Ints  # per layer: each tap's length; then per output: where it goes, and where each tap starts
    weights: Floats
    shifts: Ints  # (tensors, 3): to, from and length of the rows that the next step needs
    into: Ints  # where each row of a step's input goes
    outputs: Ints  # (runs, 2): start and length of what a step returns
    size: int

    def new_state(self) -> Floats:
        return aligned(np.zeros(self.size, np.float32))

    def run(self, state: Floats, inputs: Floats) -> Floats:
        """(steps, rows, values) to (steps, outputs), carrying `state` forward."""
        return _run(self.layers, self.runs, self.weights, self.shifts, self.into, self.outputs, state, inputs)


class Builder:
    """Collects layers, in the order in which they run."""

    def __init__(self) -> None:
        self._layers: list[tuple[int, ...]] = []
        self._runs: list[int] = []
        self._weights: list[Floats] = []
        self._shifts: list[tuple[int, int, int]] = []
        self._size = 0

    def tensor(self, rows: int, width: int, channels: int, history: int) -> Tensor:
        tensor = Tensor(self._size, history, rows, width, channels)
        row = tensor.at(1) - tensor.at(0)
        self._shifts.append((self._size, self._size + rows * row, history * row))
        self._size += -(-(history + rows) * row // 16) * 16
        return tensor

    def convolve(self, taps: Sequence[Tap], matrix: Floats, bias: Floats, activation: Activation, out: Tensor) -> None:
        """out = activation(the taps, end to end, @ matrix + bias)"""
        assert matrix.shape == (sum(tap.columns * tap.tensor.channels for tap in taps), out.channels)
        header = [np.broadcast_to(values, out.channels) for values in (bias, *activation)]
        self._add(sum(map(len, self._weights)), taps, out)
        self._weights.append(pack(np.vstack([*header, matrix])).ravel())

    def pool(self, source: Tensor, out: Tensor) -> None:
        """out = the maximum over as many rows and columns as `source` has more."""
        rows, columns = range(source.rows // out.rows), range(source.width // out.width)
        self._add(_POOL, [Tap(source, row, column) for row in rows for column in columns], out)

    def build(self, source: Tensor, results: Sequence[Tensor]) -> Network:
        """A network that is fed at `source` and returns, row by row, the `results` end to end."""
        into = [source.at(row) for row in range(source.rows)]
        outputs = [(out.at(row), out.width * out.channels) for row in range(results[0].rows) for out in results]
        layers, runs, shifts = (np.array(table) for table in (self._layers, self._runs, self._shifts))
        weights = aligned(np.concatenate(self._weights))
        return Network(layers, runs, weights, shifts, np.array(into), np.array(outputs), self._size)

    def _add(self, weights: int, taps: Sequence[Tap], out: Tensor) -> None:
        assert out.channels % LANES == 0 and out.rows * out.width % 2 == 0
        self._layers.append((weights, len(self._runs), out.rows * out.width, len(taps), out.channels))
        self._runs += [tap.columns * tap.tensor.channels for tap in taps]
        for row in range(out.rows):
            for column in range(out.width):
                self._runs.append(out.at(row, column))
                for source, down, across, _ in taps:
                    self._runs.append(
                        source.at(row * source.rows // out.rows + down, column * (source.width // out.width) + across)
                    )


@kernel
def _run(
    layers: Ints, runs: Ints, weights: Floats, shifts: Ints, into: Ints, outputs: Ints, state: Floats, inputs: Floats
) -> Floats:
    width = 0
    for i in range(len(outputs)):
        width += outputs[i, 1]
    out = np.empty((len(inputs), width), np.float32)
    for step in range(len(inputs)):
        for row in range(len(into)):
            _copy(state[into[row] :], inputs[step, row], inputs.shape[2])
        _advance(layers, runs, weights, state)
        done = 0
        for i in range(len(outputs)):
            _copy(out[step, done:], state[outputs[i, 0] :], outputs[i, 1])
            done += outputs[i, 1]
        for i in range(len(shifts)):
            _copy(state[shifts[i, 0] :], state[shifts[i, 1] :], shifts[i, 2])
    return out


@inlined
def _copy(to: Floats, source: Floats, count: int) -> None:
    for k in range(count):
        to[k] = source[k]


@inlined
def _advance(layers: Ints, runs: Ints, weights: Floats, state: Floats) -> None:
    for i in range(len(layers)):
        first, table, outputs, taps, channels = layers[i, 0], layers[i, 1], layers[i, 2], layers[i, 3], layers[i, 4]
        if first == _POOL:
            _pool(runs, table, outputs, taps, channels, state)
        else:
            _convolve(runs, table, outputs, taps, channels, state, weights, first)


@inlined
def _convolve(
    runs: Ints, table: int, outputs: int, taps: int, channels: int, state: Floats, weights: Floats, first: int
) -> None:
    stride, done = taps + 1, first
    for channel in range(0, channels, LANES):
        bias, slope, floor = load(weights, first), load(weights, first + LANES), load(weights, first + 2 * LANES)
        for output in range(0, outputs, 4):
            entry, done = table + taps + output * stride, first + _HEADER * LANES
            sums = (bias, bias, bias, bias)
            count = min(4, outputs - output)
            for tap in range(taps):
                length, e = runs[table + tap], entry + 1 + tap
                if count == 4:
                    at = (runs[e], runs[e + stride], runs[e + 2 * stride], runs[e + 3 * stride])
                    sums = add_four(sums, state, at, weights, done, length)
                else:
                    a, b = add_two((sums[0], sums[1]), state, (runs[e], runs[e + stride]), weights, done, length)
                    sums = (a, b, bias, bias)
                done += length * LANES
            for i in range(4):
                if i < count:
                    activated = maximum(maximum(sums[i], multiply_add(sums[i], slope, zeros())), floor)
                    store(state, runs[entry + i * stride] + channel, activated)
        first = done


@inlined
def _pool(runs: Ints, table: int, outputs: int, taps: int, channels: int, state: Floats) -> None:
    for output in range(outputs):
        entry = table + taps + output * (taps + 1)
        for channel in range(0, channels, LANES):
            greatest = load(state, runs[entry + 1] + channel)
            for tap in range(1, taps):
                greatest = maximum(greatest, load(state, runs[entry + 1 + tap] + channel))
            store(state, runs[entry] + channel, greatest)
