"""Train the beamformer's postfilter to give the caller's compressed mel spectrum."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from kwsd.features.multichannel.beamformer import HISTORY, HOP, LOOKAHEAD, Beamformer
from kwsd.features.multichannel.postfilter import BANDS, CONTEXT, DILATIONS, FRAMES, SHIFT, Features, band_powers, stft
from kwsd.kernels.arrays import Floats
from tools.training.common.export import layer_arrays
from tools.training.common.fitting import SOAP_OPTIMISER, fit
from tools.training.common.tcn import TemporalConvNet
from tools.training.data.array_scenes import SCENE, ArraySceneGenerator
from tools.training.work import Work

SHARDS = 2

# These were set by hand.
_SCENES = 300  # in a shard
_STEPS, _BATCH, _BATCH_FRAMES = 2400, 20, 64
_COMPRESSION = 0.15  # The loss compares this power of the bands' powers.
_FLOOR = 3e-4  # A band's power counts only down to this share of the caller's mean power in it.
_WAVEFORM_WEIGHT = 0.1  # This part of the loss sees the phase, and so prefers the signal with the right harmonics.


def make_shard(work: Work, shard: int) -> dict[str, Any]:
    generator = ArraySceneGenerator(work.corpus, np.random.default_rng([998, shard]))
    features, powers = zip(*(_example(*generator.scene()) for _ in range(_SCENES)), strict=True)
    return {"features": np.array(features, np.float16), "powers": np.array(powers)}


def _example(microphones: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return a scene's features, and for the loss its (frames, 6, BANDS) powers and cross powers."""
    beamformer, padded = Beamformer(len(microphones)), np.pad(microphones, ((0, 0), (HISTORY, 0)))
    # The beamformer starts with the first whole history, as it does in a stream.
    ends = range(-(-HISTORY // HOP) * HOP, SCENE + 1, HOP)
    beamformed = np.concatenate([beamformer.feed(padded[:, end : end + HISTORY]) for end in ends])
    same_time = slice(ends[0] - HOP - LOOKAHEAD, ends[-1] - LOOKAHEAD)
    spectra = stft(np.pad([microphones[0, same_time], beamformed, target[same_time]], ((0, 0), (SHIFT, 0))))
    inputs, extractor = band_powers(spectra[:2]), Features()
    features = np.concatenate([extractor.feed(inputs[:, at : at + FRAMES]) for at in range(0, inputs.shape[1], FRAMES)])
    _, caller, with_microphone = band_powers(spectra[[0, 2]])
    with_beamformed = band_powers(spectra[1:])[2]
    # Dividing by each band's level gives the faint, high bands a fair share of the loss.
    level = caller.mean(axis=0) + 0.1 * caller.mean() / (1 + np.arange(BANDS, dtype=np.float32))
    return features, np.stack([*inputs, caller, with_microphone, with_beamformed], axis=1) / level


def train_postfilter(work: Work) -> dict[str, Any]:
    torch.manual_seed(0)
    shards = work.parts("array-scenes", range(SHARDS))
    features, powers = (torch.from_numpy(np.concatenate([s[key] for s in shards])) for key in ("features", "powers"))
    network = TemporalConvNet(features[:, ::20].flatten(0, 1).float(), 2 * BANDS, DILATIONS, aligned_tap=1, dropout=0.0)

    def loss_of_batch() -> Tensor:
        scenes = torch.randint(len(features), (_BATCH, 1))
        frames = torch.randint(features.shape[1] - _BATCH_FRAMES, (_BATCH, 1)) + torch.arange(_BATCH_FRAMES)
        masks = network(features[scenes, frames].float()).sigmoid()
        return _loss(masks[..., :BANDS], masks[..., BANDS:], powers[scenes, frames[:, CONTEXT:-CONTEXT]])

    fit(network, _STEPS, loss_of_batch, make_optimiser=SOAP_OPTIMISER)
    last = network.out.weight.detach().T.numpy(), network.out.bias.detach().numpy()
    return layer_arrays([*network.folded(), last])


def _loss(a: Tensor, b: Tensor, powers: Tensor) -> Tensor:
    """Compare the caller with `a` times the microphone plus `b` times the beamformer's output."""
    microphone, beamformed, cross, caller, with_microphone, with_beamformed = powers.unbind(2)
    output = (a * a * microphone + b * b * beamformed + 2 * a * b * cross).relu()
    error = output + caller - 2 * (a * with_microphone + b * with_beamformed)
    magnitude_loss = ((output + _FLOOR) ** _COMPRESSION - (caller + _FLOOR) ** _COMPRESSION) ** 2
    waveform_loss = error * (output + caller + _FLOOR) ** (2 * _COMPRESSION - 1)
    return 100 * (magnitude_loss + _WAVEFORM_WEIGHT * waveform_loss).mean()
