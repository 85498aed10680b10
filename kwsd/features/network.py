"""Streaming convolutional networks: each step computes only the new rows of every layer.

All of a stream's activations lie in one flat state array. `Builder` lays the layers out in it, and lists the runs
(contiguous ranges) that feed each output. So one loop, `kernels.layers.run`, serves convolutions in time or frequency,
dilation and concatenation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kwsd.kernels import winograd
from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.layers import CONVOLUTION, HALF_PRECISION, POOL, TILE_BATCH, WINOGRAD, pack_halves, run, scratch_size
from kwsd.kernels.products import aligned, pack
from kwsd.kernels.simd import LANES


@dataclass(frozen=True)
class Tensor:
    """The place of a layer's output in the state: `history` rows of earlier steps, then `rows` new ones."""

    start: int  # the index in the state
    history: int
    rows: int
    width: int  # columns; a row of more than one also has a column of zero padding at each end
    channels: int

    def at(self, row: int, column: int = 0) -> int:
        """Return the index in the state of a column of a row. Row 0 is the first new one, and history is negative."""
        assert -self.history <= row <= self.rows
        padding = int(self.width > 1)
        return self.start + ((self.history + row) * (self.width + 2 * padding) + column + padding) * self.channels


class Tap(NamedTuple):
    """One input of a layer: `columns` columns of `tensor`, offset by `row` and `column` from the output's position."""

    tensor: Tensor
    row: int
    column: int = 0
    columns: int = 1


class Activation(NamedTuple):
    """The function max(x, slope * x, floor), which covers ReLU and leaky ReLU. The floor may differ by channel."""

    slope: float = 1.0
    floor: float | Floats = -np.inf


LINEAR = Activation()
RELU = Activation(slope=0.0)


@dataclass(frozen=True, eq=False)
class Network:
    """A network as the tables that `kernels.layers.run` executes. All streams share it, and it never changes."""

    layers: Ints  # (layers, 6); `kernels.layers` describes this table and `runs`.
    runs: Ints
    weights: Floats
    shifts: Ints  # (tensors, 3): destination, source and length of the rows that become the next step's history
    input_rows: Ints  # the index in the state of each row of a step's input
    outputs: Ints  # (runs, 2): start and length of what a step returns
    state_size: int

    def new_state(self) -> Floats:
        return aligned(np.zeros(self.state_size, np.float32))

    def with_outputs(self, results: Sequence[Tensor]) -> "Network":
        """Return a network with the same weights and state layout that outputs other tensors."""
        return replace(self, outputs=_output_runs(results))

    def run(self, state: Floats, inputs: Floats) -> Floats:
        """Turn (steps, rows, values) into (steps, outputs), and update `state` in place."""
        out = np.empty((len(inputs), self._output_size), np.float32)
        run(self.layers, self.runs, self.weights, self.shifts, self.input_rows, self.outputs, state, inputs, out)
        return out

    @cached_property
    def _output_size(self) -> int:
        return int(self.outputs[:, 1].sum())


def _output_runs(results: Sequence[Tensor]) -> Ints:
    runs = [(out.at(row), out.width * out.channels) for row in range(results[0].rows) for out in results]
    assert all(length % LANES == 0 for _, length in runs)
    return np.array(runs)


class Builder:
    """Lays out a `Network`. Layers must be added in the order in which they are to run."""

    def __init__(self) -> None:
        self._layers: list[tuple[int, ...]] = []
        self._runs: list[int] = []
        self._weights: list[Floats] = []
        self._shifts: list[tuple[int, int, int]] = []
        self._size = 0
        self._scratch: dict[int, int] = {}  # The start of each scratch area in the state, by its size.

    def tensor(self, rows: int, width: int, channels: int, history: int) -> Tensor:
        tensor = Tensor(self._size, history, rows, width, channels)
        row = tensor.at(1) - tensor.at(0)
        if history:
            self._shifts.append((self._size, self._size + rows * row, history * row))
        self._reserve((history + rows) * row)
        return tensor

    def convolve(self, taps: Sequence[Tap], matrix: Floats, bias: Floats, activation: Activation, out: Tensor) -> None:
        """Add the layer out = activation(concatenated taps @ matrix + bias)."""
        assert matrix.shape == (sum(tap.columns * tap.tensor.channels for tap in taps), out.channels)
        half_precision = out.rows * out.width == 2  # Such a layer is limited by memory bandwidth.
        assert half_precision or out.rows * out.width % 4 == 0
        self._add_layer(HALF_PRECISION if half_precision else CONVOLUTION, taps, out)
        self._add_weights(pack_halves(matrix) if half_precision else matrix, bias, activation)

    def convolve_winograd(
        self, source: Tensor, in_time: bool, matrix: Floats, bias: Floats, activation: Activation, out: Tensor
    ) -> None:
        """Add a convolution over the last three rows, or over three columns, at half the multiplications."""
        down, across = (1, 0) if in_time else (0, 1)
        rows = range(0, out.rows, winograd.OUTPUTS if in_time else 1)
        columns = range(0, out.width, 1 if in_time else winograd.OUTPUTS)
        tiles = [(source.at(r - 2 * down, c - across), out.at(r, c)) for r in rows for c in columns]
        assert len(tiles) * winograd.OUTPUTS == out.rows * out.width and len(tiles) % TILE_BATCH == 0
        assert source.channels % LANES == out.channels % LANES == 0
        if (size := scratch_size(source.channels)) not in self._scratch:
            self._scratch[size] = self._reserve(size)
        self._add_layer_row(WINOGRAD, len(tiles), source.channels, out.channels)
        self._runs += [self._scratch[size], *(tensor.at(down, across) - tensor.at(0) for tensor in (source, out))]
        self._runs += [start for tile in tiles for start in tile]
        self._add_weights(winograd.transform_weights(matrix), bias, activation)

    def pool(self, source: Tensor, out: Tensor) -> None:
        """Add a max pooling layer, whose window is the ratio of the two tensors' sizes."""
        rows, columns = range(source.rows // out.rows), range(source.width // out.width)
        self._add_layer(POOL, [Tap(source, row, column) for row in rows for column in columns], out)

    def build(self, source: Tensor, results: Sequence[Tensor]) -> Network:
        """Return the network whose input is `source`, and whose output is the `results`, concatenated row by row."""
        input_rows = [source.at(row) for row in range(source.rows)]
        layers, runs = np.array(self._layers), np.array(self._runs)
        shifts = np.array(self._shifts, np.int64).reshape(-1, 3)
        weights = aligned(np.concatenate(self._weights))
        return Network(layers, runs, weights, shifts, np.array(input_rows), _output_runs(results), self._size)

    def _reserve(self, size: int) -> int:
        """Reserve whole cache lines of the state for `size` floats, and return the index of the first."""
        start, self._size = self._size, self._size + -(-size // 16) * 16
        return start

    def _add_layer_row(self, kind: int, outputs: int, taps: int, channels: int) -> None:
        self._layers.append((kind, sum(map(len, self._weights)), len(self._runs), outputs, taps, channels))

    def _add_weights(self, matrix: Floats, bias: Floats, activation: Activation) -> None:
        header = [np.broadcast_to(values, matrix.shape[1]) for values in (bias, *activation)]
        self._weights.append(pack(np.vstack([*header, matrix])).ravel())

    def _add_layer(self, kind: int, taps: Sequence[Tap], out: Tensor) -> None:
        assert out.channels % LANES == 0
        self._add_layer_row(kind, out.rows * out.width, len(taps), out.channels)
        self._runs += [tap.columns * tap.tensor.channels for tap in taps]
        for row in range(out.rows):
            for column in range(out.width):
                self._runs.append(out.at(row, column))
                self._runs += [
                    source.at(row * source.rows // out.rows + down, column * (source.width // out.width) + across)
                    for source, down, across, _ in taps
                ]
