"""Measure what a room, and a microphone's own processing, do to a faint call.

Each line is the per cent of calls detected, and should be within 6 points of the first. The last repeats them as JSON.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

import kwsd
from kwsd.audio.convert import rms
from kwsd.kernels.arrays import RATE, Floats
from tools.bench import mixing
from tools.bench.common import ENROLMENT_TAKES, corpus_parser, enrol, exit_on_error, find, percent
from tools.bench.mixing import CONDITIONS, Mixer
from tools.corpus import split_folder
from tools.tables import print_table

_CALLS = slice(20, 50)  # the takes of each word that are played
_LEAD_IN_SAMPLES = 4 * RATE


def noise_gate(samples: Floats) -> Floats:
    """Zero each 20 ms that is less than 5 dB above the noise of the lead-in, with a hold of 100 ms."""
    block = RATE // 50
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    loud = blocks.std(1) > 1.8 * rms(samples[:_LEAD_IN_SAMPLES])
    is_open = np.convolve(loud, np.ones(5))[: len(loud)] > 0
    return np.ravel(blocks * is_open[:, None])


def after_loud_speech(samples: Floats, mixer: Mixer, rng: Generator) -> Floats:
    """Add two seconds of speech that end half a second before the call, and are 30 dB louder than it."""
    speech = mixing.interference(mixer.talkers, 2 * RATE, 30 + CONDITIONS["far"].gain_db, rng)
    end = _LEAD_IN_SAMPLES - RATE // 2
    return np.clip(samples + np.pad(speech, (end - len(speech), len(samples) - end)), -1, 1)


def after_a_bang(samples: Floats, rng: Generator) -> Floats:
    """Add a burst of noise at full scale, which dies away over the 0.6 s before the call."""
    bang = rng.standard_normal(round(0.6 * RATE)) * np.geomspace(0.5, 5e-4, round(0.6 * RATE))
    return np.clip(samples + np.pad(bang, (_LEAD_IN_SAMPLES - len(bang), len(samples) - _LEAD_IN_SAMPLES)), -1, 1)


def with_gain_before(samples: Floats, seconds: float, gain: float) -> Floats:
    """Scale all the audio until so many seconds before the call."""
    return samples * np.where(np.arange(len(samples)) < _LEAD_IN_SAMPLES - seconds * RATE, gain, 1)


def with_lost_packets(samples: Floats, rng: Generator) -> Floats:
    """Zero one in twenty packets of 20 ms."""
    return samples * (rng.random(len(samples) // (RATE // 50) + 1) > 0.05).repeat(RATE // 50)[: len(samples)]


def noise_suppressor(samples: Floats) -> Floats:
    """Subtract twice the lead-in's power spectrum from each 32 ms, with an attenuation of at most 20 dB."""
    window = np.sqrt(np.hanning(513)[:-1])
    spectra = np.fft.rfft(sliding_window_view(np.pad(samples, (256, 512)), 512)[::256] * window)
    power = np.abs(spectra) ** 2 + 1e-20
    gains = np.sqrt((1 - 2 * power[: _LEAD_IN_SAMPLES // 256].mean(axis=0) / power).clip(0.01))
    frames = np.fft.irfft(spectra * gains) * window
    return np.ravel(frames[1:, :256] + frames[:-1, 256:])


def automatic_gain(samples: Floats) -> Floats:
    """Bring each 20 ms to one level, with an immediate attack and a release of 20 dB a second."""
    block = RATE // 50
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    decay = 0.4 * np.arange(len(blocks))  # dB
    envelope = np.maximum.accumulate(20 * np.log10(blocks.std(1) + 1e-9) + decay) - decay
    return np.ravel(blocks * 0.1 * 10 ** (-envelope[:, None] / 20))


def versions(far: Floats, mixer: Mixer, rng: Generator) -> dict[str, Floats]:
    """Return a call from across a room, as it is and with each kind of damage."""
    return {
        "across a room": far,
        "through a noise gate": noise_gate(far),
        "just after loud speech": after_loud_speech(far, mixer, rng),
        "just after a bang": after_a_bang(far, rng),
        "just after loud noise stops": with_gain_before(far, 0.5, 30),
        "just after noise starts": with_gain_before(far, 0.5, 0.03),
        "just after unmuting": with_gain_before(far, 0.1, 0),
        "with lost packets": with_lost_packets(far, rng),
        "through a noise suppressor": noise_suppressor(far),
        "through automatic gain": automatic_gain(far),
        "with a DC offset": far + 0.1,
        "at a very low gain": np.round(far * 0.02 * 32768) / 32768,
    }


def measure(split: Path, out: Path) -> dict[str, int]:
    mixer, detected = Mixer(split), defaultdict(list)
    for word in find(split, "keywords/crowd/*/*"):
        takes = find(word, at_least=_CALLS.start + 1)
        enrol(out / word.name, "word", takes[:ENROLMENT_TAKES])
        detector = kwsd.load(out / word.name)
        for seed, take in enumerate(mixing.read_all(takes[_CALLS])):
            rng, call = np.random.default_rng(seed), mixing.cut_word(take, level_without_margins=True)
            far = mixer.play(np.pad(call, (_LEAD_IN_SAMPLES, 2 * RATE)), CONDITIONS["far"], rng)
            for label, samples in versions(far, mixer, rng).items():
                detected[label].append(any(d.time > _LEAD_IN_SAMPLES / RATE for d in detector.stream().feed(samples)))
    return {label: round(percent(flags)) for label, flags in detected.items()}


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    args = corpus_parser("damage", __doc__, "the folder for the keywords").parse_args(argv)
    results = measure(split_folder(args, "dev"), args.out)
    print_table("damage", [("A call", "Detected, %"), *results.items()])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
