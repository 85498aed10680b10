"""The steps of training, and what each needs. A step that makes a model also writes it to models/."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from kwsd.features.neural import DILATIONS, PHONETIC_DIM
from kwsd.recipes import pretrained
from kwsd.recipes.pronounce import STATES
from kwsd.store import shipped
from tools.training import papers, postfilter
from tools.training.common.export import save
from tools.training.cutter import fitting as cutter
from tools.training.data import background, pairs, synthesis
from tools.training.data.align import align_corpus
from tools.training.data.interference import make_banks
from tools.training.data.speech import decode_speech
from tools.training.first_stage import head
from tools.training.first_stage.phonemes import train_phonemes
from tools.training.first_stage.vad import train_vad
from tools.training.first_stage.voiceprint import train_voiceprint
from tools.training.scheduler import Step
from tools.training.scorer import candidates
from tools.training.scorer.cases import make_cases
from tools.training.scorer.fit import measure_shard, train_scorer
from tools.training.verifier import clips, lora, phonemes, teacher
from tools.training.work import Work


def all_steps() -> dict[str, Step]:
    """Return the steps by name. Those that lead to the longest one, `student`, come first."""
    steps: dict[str, Step] = {}

    def add(name: str, run: Callable[[Work], object], *needs: str) -> str:
        steps[name] = Step(run, needs)
        return name

    def add_parts(name: str, count: int, run: Callable[[Work, int], object], *needs: str) -> Sequence[str]:
        return [add(f"{name}-{part}", partial(_run_part, run, part), *needs) for part in range(count)]

    add("speech", lambda work: decode_speech(work.corpus, work.folder))
    add("alignments", lambda work: align_corpus(work.corpus, work.folder), "speech")
    flite = add_parts("flite", synthesis.FLITE_PARTS, lambda work, part: synthesis.flite_groups(work.corpus, part))
    add("banks", lambda work: make_banks(work.corpus, work.scenes.sentences), "alignments", *flite)
    add("head", _head, *add_parts("pairs", pairs.SHARDS, pairs.make_shard, "banks"))
    cut = add_parts("clips", clips.SHARDS, clips.make_shard, "banks")
    encoded = add_parts("encoded", clips.HEAD_SHARDS, teacher.encode_views, *cut)
    clean = add_parts("clean", clips.SHARDS, clips.clean_frames, "head", *cut)
    add("teacher", teacher.train_teacher, *encoded, *clean[: clips.HEAD_SHARDS])
    add("student", lora.train_student, "teacher")
    add("verifier", _verifier, "student")
    embedded = add_parts("embedded", clips.SHARDS, phonemes.embed_shard, "student", *clean)
    add("phoneme-classifier", lambda work: save("phoneme-classifier", phonemes.train_classifier(work)), *embedded)
    add(
        "phoneme-states", lambda work: save("phoneme-states", phonemes.train_phoneme_states(work)), "phoneme-classifier"
    )

    pieces = add_parts("background", background.PARTS, background.make_part, "banks")
    frames = add_parts("verifier-background", background.PARTS, background.make_verifier_part, "verifier", *pieces)
    add("background-verifier", _verifier_background, *frames)
    add("vad", lambda work: save("vad", train_vad(work)), "head")
    add("phonemes", _phonemes, "head")
    add("voiceprint", lambda work: save("voiceprint", train_voiceprint(pairs.Pairs(work))), "head")
    add("backgrounds", _backgrounds, "head", *pieces)
    add("cutter-examples", cutter.make_examples, "vad", "backgrounds")
    networks = add_parts("cutter", cutter.NETWORKS, cutter.train_network, "cutter-examples")
    add("cutter", lambda work: save("cutter", cutter.stack_networks(work)), *networks)
    arrays = add_parts("array-scenes", postfilter.SHARDS, postfilter.make_shard)
    add("postfilter", lambda work: save("postfilter", postfilter.train_postfilter(work)), *arrays)
    add("kokoro-voices", lambda work: synthesis.download_kokoro_voices(work.folder))
    add("cases", make_cases, "banks", *add_parts("kokoro", synthesis.KOKORO_PARTS, _kokoro, "kokoro-voices"))
    models = "vad", "voiceprint", "backgrounds", "background-verifier", "phoneme-states"
    found = add_parts("candidates", candidates.SHARDS, candidates.collect_shard, "cases", *models)
    examples = [add(f"examples-{i}", partial(_run_part, measure_shard, i), name) for i, name in enumerate(found)]
    add("scorer", lambda work: save("scorer", train_scorer(work, second_stage=True)), *examples)
    add(
        "scorer-first-stage", lambda work: save("scorer-first-stage", train_scorer(work, second_stage=False)), *examples
    )
    return steps


def _run_part(run: Callable[[Work, int], object], part: int, work: Work) -> object:
    return run(work, part)


def _kokoro(work: Work, part: int) -> list[synthesis.Group]:
    return synthesis.kokoro_groups(work.corpus, work.load("kokoro-voices"), part)


def _head(work: Work) -> Any:
    data = pairs.Pairs(work)
    network = head.train_head(data)
    save("head", head.export_head(network, data))
    return network


def _verifier(work: Work) -> None:
    student = lora.shipped_student(work)
    save("verifier-lora", student.encoder.adapter())
    save("verifier-head", student.head.arrays())


def _verifier_background(work: Work) -> None:
    frames = np.concatenate(work.parts("verifier-background", range(background.PARTS)))
    save("verifier-head", shipped.arrays("verifier-head") | {"cohort": background.spherical_cohort(frames)})
    save("background-verifier", background.quantise(frames))


def _phonemes(work: Work) -> None:
    layers, last = shipped.arrays("head"), len(DILATIONS) + 1
    last_layer = layers[f"{last}.matrix"], layers[f"{last}.bias"]
    save("phonemes", train_phonemes(work.load("head"), last_layer, pairs.Pairs(work)))


def _backgrounds(work: Work) -> None:
    parts = work.parts("background", range(background.PARTS), mapped=True)
    pieces = np.concatenate([part["log_mel"] for part in parts])
    frames = background.frames_of(pretrained.neural(), pieces)[:, :PHONETIC_DIM]
    save("background-neural", background.quantise(frames))
    save("cepstra", papers.cepstra_statistics(work))
    save("background-mfcc", papers.mfcc_background(pieces))
    cohorts = {"neural": background.spherical_cohort(frames), "lda": papers.lda_cohort(), "phonemes": np.eye(STATES)}
    save("cohorts", {name: np.asarray(cohort, np.float32) for name, cohort in cohorts.items()})
