"""Model-labelled phoneme states for the second stage's speech, by forced alignment to the first stage's posteriors."""

import functools

import numpy as np

from kwsd.enroll import recipes
from kwsd.enroll.pronounce import PHONEMES, pronounce_word
from kwsd.features.front_end import features_of
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import RATE, Floats, Ints
from kwsd.kernels.jit import kernel
from tools.training.scenes import PAUSE, UNLABELLED, Row

_WAYS_IN = 6  # to a node, at most

_pronunciations = functools.cache(pronounce_word)


def realigned(samples: Floats, text: str) -> list[Row]:
    front_end = recipes.recipe("posteriors:transform=off").front_end
    first = front_end.frame_at(0)
    scores = features_of(front_end, np.pad(samples, (0, RATE // 2)))[first : first + len(samples) // HOP - 1]
    nodes, ways_in = _graph(text)
    path = _best_path(scores.clip(-12), nodes[:, 1].copy(), ways_in)
    starts = np.flatnonzero(np.diff(path, prepend=-1))
    runs = zip(nodes[path[starts]].tolist(), starts.tolist(), np.diff(starts, append=len(path)).tolist(), strict=True)
    return [(word, state, UNLABELLED, start, frames) for (word, state), start, frames in runs]


def _graph(text: str) -> tuple[Ints, Ints]:
    """Every way to say a text: each node's word and state, and the nodes that lead to it. Pauses are optional."""
    nodes, ways_in, ends = [(0, PAUSE[0])], [[0]], [0]
    for number, word in enumerate(text.split()):
        word_ends = []
        for phones in _pronunciations(word)[: _WAYS_IN - 2]:
            before = ends
            for state in (3 * PHONEMES.index(phone) + third for phone in phones for third in range(3)):
                ways_in.append([len(nodes), *before])
                before = [len(nodes)]
                nodes.append((2 * number + 1, state))
            word_ends += before
        ways_in.append([len(nodes), *word_ends])
        ends = [*word_ends, len(nodes)]
        nodes.append((2 * number + 2, PAUSE[0]))
    return np.array(nodes), np.array([ways + ways[:1] * (_WAYS_IN - len(ways)) for ways in ways_in])


@kernel
def _best_path(scores: Floats, states: Ints, ways_in: Ints) -> Ints:
    came_from = np.zeros((len(scores), len(states)), np.int16)
    best, before = np.full(len(states), -np.inf), np.full(len(states), -np.inf)
    before[0] = 0
    for t in range(len(scores)):
        for node in range(len(states)):
            source = node
            for way in range(1, _WAYS_IN):
                if ways_in[node, way] == node:
                    break
                if before[ways_in[node, way]] > before[source]:
                    source = ways_in[node, way]
            best[node], came_from[t, node] = before[source] + scores[t, states[node]], source
        best, before = before, best
    path, node = np.empty(len(scores), np.int64), len(states) - 1
    for end in ways_in[-1]:
        node = end if before[end] > before[node] else node
    for t in range(len(scores) - 1, -1, -1):
        path[t], node = node, came_from[t, node]
    return path
