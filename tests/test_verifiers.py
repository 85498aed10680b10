"""The second passes, on cases worked by hand or by brute force."""

import itertools
import math

import numpy as np
import pytest

from kwsd.papers.cepstra import gaussian_states, with_gaussian_terms
from kwsd.papers.clary import recogniser, semicontinuous
from kwsd.papers.junkawitsch import Correlated, fit_predictor
from kwsd.spot.hmm import Hmm
from kwsd.spot.taught import unevenness
from kwsd.spot.verify import CONTEXT, Match


def test_the_predictor_finds_each_dimensions_own_law():
    rng, frames = np.random.default_rng(0), np.zeros((5000, 2), np.float32)
    for t in range(2, len(frames)):
        frames[t] = rng.normal([0.9 * frames[t - 1, 0], 0.5 * frames[t - 1, 1] - 0.3 * frames[t - 2, 1]])
    np.testing.assert_allclose(fit_predictor(frames, 2), [[0, 0.9], [-0.3, 0.5]], atol=0.04)


def test_the_correlated_score_by_hand():
    # Mean 0, every frame 2, predicted exactly. The mean moves to 0.4, so each frame gains (4 - 2.56) / 2.
    frames, one = with_gaussian_terms(np.full((CONTEXT + 3, 1), 2, np.float32)), np.ones(1, np.int64)
    hmm = Hmm(gaussian_states(0 * frames[:1]), one, one, 3 * one, one)
    match, fitted = Match(hmm, -2.0, frames, np.zeros(3, np.float32)), {"predictor": np.ones((1, 1), np.float32)}
    assert Correlated(order=1, weight=0.2).rescore(fitted, match) == pytest.approx(-2 + 0.72 / 2)
    assert Correlated(order=1, weight=0).rescore(fitted, match) == -2


def test_segments_follow_loudness():
    frames = np.zeros((15, 12), np.float32)
    frames[:, 0] = np.repeat([-1, 0, 1.2], 5)
    assert recogniser.segment(frames)[[2, 7, 12]].tolist() == [
        recogniser.UNVOICED,
        recogniser.TRANSITIONAL,
        recogniser.VOICED,
    ]


def test_the_transform_of_steady_cepstra_is_an_average_as_wide_as_the_segment_asks():
    frames = np.ones((30, 12), np.float32)
    frames[:, 0] = np.repeat([-9, 0, 11], 10)
    enhanced = recogniser.enhance(frames, recogniser.fit_kernels([frames]))
    np.testing.assert_allclose(enhanced[[5, 15, 25], 3], np.sqrt(recogniser.WIDTHS), atol=1e-4)


def test_the_forward_score_is_the_sum_over_all_paths():
    rng = np.random.default_rng(0)
    model, frames = semicontinuous.train([rng.normal(size=(40, 2))], states=3, gaussians=4), rng.normal(size=(4, 2))
    normal = np.exp(-((frames[:, None] - model.means) ** 2) / 2 / model.variances) / np.sqrt(
        2 * np.pi * model.variances
    )
    emissions = normal.prod(axis=2) @ model.mixtures.T
    paths = [np.array((0, *rest)) for rest in itertools.product(range(3), repeat=3)]
    total = sum(emissions[range(4), path].prod() * model.transitions[path[:-1], path[1:]].prod() for path in paths)
    assert model.score(frames) == pytest.approx(math.log(total) / 4)


def test_baum_welch_raises_the_likelihood_and_learns_the_order():
    rng = np.random.default_rng(0)
    examples = [
        np.repeat([0, 4, -3], counts)[:, None] + rng.normal(size=(20, 2)) for counts in ((3, 5, 12), (4, 4, 12))
    ]
    models = [semicontinuous.train(examples, states=3, gaussians=4, rounds=rounds) for rounds in range(4)]
    scores = [sum(map(model.score, examples)) for model in models]
    assert scores == sorted(scores)
    assert models[-1].score(examples[0]) > models[-1].score(examples[0][::-1]) + 1


def test_the_maxwell_ratio():
    def density(x, scale):
        return math.sqrt(2 / math.pi) * x**2 / scale**3 * math.exp(-(x**2) / 2 / scale**2)

    speeds = np.linalg.norm(np.random.default_rng(0).normal(0, 2, (5000, 3)), axis=1)
    assert recogniser.maxwell_scale(speeds) == pytest.approx(2, rel=0.02)
    assert recogniser.maxwell_log_ratio(1.5, 1, 2) == pytest.approx(math.log(density(1.5, 1) / density(1.5, 2)))


def test_unevenness_sees_a_missing_part():
    assert unevenness(np.ones(8, np.float32), 2, 2) == 0
    assert unevenness(np.array([1, 1, 1, 0, 0, 1, 1, 1], np.float32), 2, 2) == 0.75
