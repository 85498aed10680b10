"""Step 1: model-labelled words, phonemes and triphone states for the training speech, by PocketSphinx."""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import soundfile
from pocketsphinx import Decoder

from kwsd.enroll.pronounce import PHONEMES, pronounce_word
from tools.training.scenes import Row


def align_corpus(corpus: Path, out: Path) -> None:
    """Write {file: rows} as JSON, leaving out the files that fail to align."""
    lines = (corpus / "speech/transcripts.tsv").read_text().splitlines()
    jobs = [(corpus / "speech", *line.split("\t")) for line in lines]
    with ProcessPoolExecutor(2) as pool:
        parts = pool.map(_align_files, [jobs[i::8] for i in range(8)])
    aligned = {name: rows for part in parts for name, rows in part.items()}
    out.write_text(json.dumps(aligned, sort_keys=True))
    print(f"aligned {len(aligned)} of {len(jobs)} files")


def _align_files(jobs: list[tuple[Path, str, str]]) -> dict[str, list[Row]]:
    decoder = Decoder(lm=None, bestpath=False, loglevel="FATAL", beam=1e-80, wbeam=1e-60, pbeam=1e-80)
    aligned = {}
    for folder, name, text in jobs:
        for word in text.lower().split():
            if decoder.lookup_word(word) is None:
                decoder.add_word(word, " ".join(pronounce_word(word)[0]), False)
        samples = soundfile.read(folder / f"{name}.opus", dtype="int16")[0].tobytes()
        try:
            decoder.set_align_text(text.lower())
            _decode(decoder, samples)
            decoder.set_alignment()
            _decode(decoder, samples)
        except RuntimeError:
            continue
        aligned[name] = [
            (number, 3 * _phoneme(phone.name) + third, int(state.name), state.start, state.duration)
            for number, word in enumerate(decoder.get_alignment())
            for phone in word
            for third, state in enumerate(phone)
        ]
    return aligned


def _decode(decoder: Decoder, samples: bytes) -> None:
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()


def _phoneme(name: str) -> int:
    return PHONEMES.index(name) if name in PHONEMES else 0  # the rest are kinds of noise
