"""Forced alignment with PocketSphinx, which labels the training speech with words, phonemes and triphone states."""

import functools
import json
import multiprocessing
from pathlib import Path

from pocketsphinx import Decoder

from kwsd.recipes.pronounce import PHONEMES, pronounce_word
from tools.training.data.scenes import AlignmentRow
from tools.training.data.speech import decoded_speech, transcripts

_PARTS = 16
# The beams are wide, and `ds` makes the decoder score all its Gaussians only in every other frame.
_DECODER_OPTIONS = {"beam": 1e-80, "wbeam": 1e-60, "pbeam": 1e-80, "ds": 2}


def align_corpus(corpus: Path, work: Path) -> None:
    """Write each file's alignment rows to WORK/alignments.json, leaving out the files that fail to align."""
    texts = list(transcripts(corpus).items())
    with multiprocessing.Pool(2) as pool:
        parts = pool.map(functools.partial(align_files, work), [texts[i::_PARTS] for i in range(_PARTS)], 1)
    aligned = {name: rows for part in parts for name, rows in part.items()}
    (work / "alignments.json").write_text(json.dumps(aligned, sort_keys=True))
    print(f"aligned {len(aligned)} of {len(texts)} files")


def align_files(work: Path, texts: list[tuple[str, str]]) -> dict[str, list[AlignmentRow]]:
    decoder, speech = Decoder(lm=None, bestpath=False, loglevel="FATAL", **_DECODER_OPTIONS), decoded_speech(work)
    aligned = {}
    for name, text in texts:
        for word in text.split():
            if decoder.lookup_word(word) is None:
                decoder.add_word(word, " ".join(pronounce_word(word)[0]), False)
        samples = speech[name].tobytes()
        try:
            decoder.set_align_text(text)
            _decode(decoder, samples)
            decoder.set_alignment()
            _decode(decoder, samples)
        except RuntimeError:
            continue
        aligned[name] = [
            (number, 3 * _phoneme_index(phone.name) + position, int(state.name), state.start, state.duration)
            for number, word in enumerate(decoder.get_alignment())
            for phone in word
            for position, state in enumerate(phone)
        ]
    return aligned


def _decode(decoder: Decoder, samples: bytes) -> None:
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()


def _phoneme_index(name: str) -> int:
    return PHONEMES.index(name) if name in PHONEMES else 0  # PocketSphinx's other units are kinds of noise.
