"""The interpreter of a streaming network. Its tables, from `features.network`, index one flat state array."""

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.kernels.products import accumulate_four
from kwsd.kernels.simd import LANES, Vector, broadcast, load, lower_halves, maximum, multiply_add, store, zeros
from kwsd.kernels.winograd import OUTPUTS, POINTS, transform_input, transform_output

# A row of `layers` is: kind, start in `weights`, start in `runs`, outputs per step, taps, output channels.
# A layer's part of `runs` is each tap's length, then for each output its destination and the start of each tap.
CONVOLUTION, POOL = 0, 1
# A Winograd layer's row has tiles in place of outputs, and input channels in place of taps. Its part of `runs` is the
# start of its scratch area, the strides within a tile's input and output, then the starts of those for each tile.
WINOGRAD = 2
# With only two outputs a step, weights take longer to fetch than to use, so they are stored in 16 bits.
HALF_PRECISION = 3

TILE_BATCH = 4  # tiles that share each reading of the weights

_HEADER = 3 * LANES  # Each block of weights starts with the bias, and the activation's slope and floor.


def scratch_size(inputs: int) -> int:
    """Return the number of floats of scratch space that a Winograd layer with so many input channels needs."""
    return POINTS * TILE_BATCH * (inputs + LANES)


def pack_halves(matrix: Floats) -> Floats:
    """Pack two rows into each, to within 0.4 %. A float is the first weight, and its `lower_halves` the second."""
    bits = np.where(np.abs(matrix) < 1e-20, 1e-20, matrix).astype(np.float32).view(np.uint32)  # Denormals are slow.
    lower = (bits[1::2] + 0x8000) >> 16
    return ((bits[::2] + 0x8000 - lower) & 0xFFFF0000 | lower).view(np.float32)


@kernel
def run(
    layers: Ints,
    runs: Ints,
    weights: Floats,
    shifts: Ints,
    rows: Ints,
    outputs: Ints,
    state: Floats,
    inputs: Floats,
    out: Floats,
) -> None:
    """For each step, copy its input to `rows` of the state, run the layers, copy the outputs and shift the history."""
    for step in range(len(inputs)):
        for row in range(len(rows)):
            for k in range(inputs.shape[2]):
                state[rows[row] + k] = inputs[step, row, k]
        for i in range(len(layers)):
            kind, first, table = layers[i, 0], layers[i, 1], layers[i, 2]
            if kind == WINOGRAD:
                _convolve_winograd(runs, table, layers[i, 3], layers[i, 4], layers[i, 5], state, weights, first)
            elif kind == CONVOLUTION:
                _convolve(runs, table, layers[i, 3], layers[i, 4], layers[i, 5], state, weights, first)
            elif kind == HALF_PRECISION:
                _convolve_halves(runs, table, layers[i, 4], layers[i, 5], state, weights, first)
            else:
                _max_pool(runs, table, layers[i, 3], layers[i, 4], layers[i, 5], state)
        cursor = step * out.shape[1]
        for i in range(len(outputs)):
            for k in range(0, outputs[i, 1], LANES):
                store(out, cursor + k, load(state, outputs[i, 0] + k))
            cursor += outputs[i, 1]
        for i in range(len(shifts)):
            _shift(state, shifts[i, 0], shifts[i, 1], shifts[i, 2])


@inlined
def _shift(state: Floats, to: int, source: int, count: int) -> None:
    whole = count - count % LANES
    for k in range(0, whole, LANES):
        store(state, to + k, load(state, source + k))
    for k in range(whole, count):
        state[to + k] = state[source + k]


@inlined
def _activate(x: Vector, weights: Floats, header: int) -> Vector:
    sloped = multiply_add(x, load(weights, header + LANES), zeros())
    return maximum(maximum(x, sloped), load(weights, header + 2 * LANES))


@inlined
def _convolve(
    runs: Ints, table: int, outputs: int, taps: int, channels: int, state: Floats, weights: Floats, first: int
) -> None:
    stride, cursor = taps + 1, first
    for channel in range(0, channels, LANES):
        for output in range(0, outputs, 4):
            entry, cursor, bias = table + taps + output * stride, first + _HEADER, load(weights, first)
            sums = (bias, bias, bias, bias)
            for tap in range(taps):
                length, e = runs[table + tap], entry + 1 + tap
                at = (runs[e], runs[e + stride], runs[e + 2 * stride], runs[e + 3 * stride])
                sums = accumulate_four(sums, state, at, weights, cursor, length)
                cursor += length * LANES
            for i in range(4):
                store(state, runs[entry + i * stride] + channel, _activate(sums[i], weights, first))
        first = cursor


@inlined
def _convolve_halves(
    runs: Ints, table: int, taps: int, channels: int, state: Floats, weights: Floats, cursor: int
) -> None:
    one, other = table + taps, table + 2 * taps + 1
    for channel in range(0, channels, LANES):
        header, cursor = cursor, cursor + _HEADER
        a = b = load(weights, header)
        for tap in range(taps):
            x, y = runs[one + 1 + tap], runs[other + 1 + tap]
            for k in range(0, runs[table + tap], 2):
                upper, cursor = load(weights, cursor), cursor + LANES
                lower = lower_halves(upper)
                a = multiply_add(broadcast(state, x + k + 1), lower, multiply_add(broadcast(state, x + k), upper, a))
                b = multiply_add(broadcast(state, y + k + 1), lower, multiply_add(broadcast(state, y + k), upper, b))
        store(state, runs[one] + channel, _activate(a, weights, header))
        store(state, runs[other] + channel, _activate(b, weights, header))


@inlined
def _convolve_winograd(
    runs: Ints, table: int, tiles: int, inputs: int, channels: int, state: Floats, weights: Floats, first: int
) -> None:
    points, stride, out_stride = runs[table], runs[table + 1], runs[table + 2]
    products, zero = points + POINTS * TILE_BATCH * inputs, zeros()
    for entry in range(table + 3, table + 3 + 2 * tiles, 2 * TILE_BATCH):
        for tile in range(TILE_BATCH):
            for k in range(0, inputs, LANES):
                source = runs[entry + 2 * tile] + k
                transform_input(state, source, stride, points + tile * inputs + k, TILE_BATCH * inputs)
        header = first
        for channel in range(0, channels, LANES):
            for point in range(POINTS):
                x, matrix = points + point * TILE_BATCH * inputs, header + _HEADER + point * inputs * LANES
                at = (x, x + inputs, x + 2 * inputs, x + 3 * inputs)
                sums = accumulate_four((zero, zero, zero, zero), state, at, weights, matrix, inputs)
                for tile in range(TILE_BATCH):
                    store(state, products + (point * TILE_BATCH + tile) * LANES, sums[tile])
            for tile in range(TILE_BATCH):
                results = transform_output(state, products + tile * LANES, TILE_BATCH * LANES, load(weights, header))
                to = runs[entry + 2 * tile + 1] + channel
                for i in range(OUTPUTS):
                    store(state, to + i * out_stride, _activate(results[i], weights, header))
            header += _HEADER + POINTS * inputs * LANES


@inlined
def _max_pool(runs: Ints, table: int, outputs: int, taps: int, channels: int, state: Floats) -> None:
    for output in range(outputs):
        entry = table + taps + output * (taps + 1)
        for channel in range(0, channels, LANES):
            greatest = load(state, runs[entry + 1] + channel)
            for tap in range(1, taps):
                greatest = maximum(greatest, load(state, runs[entry + 1 + tap] + channel))
            store(state, runs[entry] + channel, greatest)
