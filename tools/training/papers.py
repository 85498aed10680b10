"""The statistics, the background and the cohort that the papers' recipes on cepstra need."""

from typing import Any

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.papers import cepstra
from kwsd.papers.cepstra import CEPSTRA, DISCRIMINANTS, Mfcc, gaussian_states
from kwsd.papers.clary.semicontinuous import k_means
from kwsd.recipes import pretrained
from tools.training.data.background import COHORT_SIZE, frames_of, quantise
from tools.training.data.pairs import log_mel
from tools.training.work import Work

_PIECES = 75  # These pieces of the background make 20 minutes.


def mfcc_background(pieces: Floats) -> dict[str, Any]:
    return quantise(frames_of(cepstra.mfcc(), pieces[:_PIECES])[:, :-2])


def lda_cohort() -> Floats:
    return gaussian_states(k_means(pretrained.background(cepstra.lda())[::3].astype(float), COHORT_SIZE)[0])


def cepstra_statistics(work: Work) -> dict[str, Any]:
    """Return the initial mean and variance of cepstral normalisation, and the LDA projection for phoneme states."""
    rng = np.random.default_rng(998)
    scenes = [work.scenes.scene(rng, sparse=False) for _ in range(100)]
    pieces = np.array([log_mel(work.augment(scene.samples, rng, harsh=False) * 0.05) for scene in scenes])
    settling = Mfcc(np.zeros(2 * CEPSTRA, np.float32), np.ones(2 * CEPSTRA, np.float32))
    state, moments = settling.new_state(), []
    for steps in pieces:
        settling.run(state, steps)
        moments.append(state[1].copy())
    mean, variance = np.mean(moments, axis=0)

    mfcc = Mfcc(mean, variance)
    frames = frames_of(mfcc, pieces)[:, :-2]
    labels = np.roll(np.concatenate([scene.labels[:, 0] for scene in scenes]), round(mfcc.lag / mfcc.period))[1:]
    pairs = np.hstack([frames[:-1], frames[1:]])[labels >= 3].astype(float)
    classes, members = np.unique(labels[labels >= 3], return_inverse=True)
    centres = np.array([pairs[members == i].mean(axis=0) for i in range(len(classes))])[members]
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov((pairs - centres).T))).T
    projection = whiten @ np.linalg.eigh(np.cov((centres @ whiten).T))[1][:, -DISCRIMINANTS:]
    return {"mean": mean, "variance": variance, "projection": projection.astype(np.float32)}
