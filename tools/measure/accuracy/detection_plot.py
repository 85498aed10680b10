"""Draw a detection:  python -m tools.measure.accuracy.detection_plot TRIALS PICTURE

The keyword "computer" is enrolled from three speakers. Others then say it and two more phrases, at an SNR of 5 dB.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile
from PIL import Image

from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import RATE

_PHRASES = ["jarvis", "computer", "smart-mirror"]


def shrink(picture: Path) -> None:
    """Rewrite the picture with a palette, which makes the file much smaller."""
    Image.open(picture).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("picture", type=Path)
    args = parser.parse_args()
    trials = Trials(args.trials)
    takes = [trials.folder / take for take in trials.keywords["crowd-anyone-computer-0"]["takes"]]
    stream = next(stream for stream in trials.streams if stream["audio"].endswith("crowd-anyone-noisy.wav"))
    words, _, _, starts, ends = zip(*stream["truth"], strict=True)
    first = next(i for i in range(len(words)) if list(words[i : i + 3]) == _PHRASES)
    start, stop = round((starts[first] - 1) * RATE), round((ends[first + 2] + 1) * RATE)
    with tempfile.TemporaryDirectory() as folder:
        sound = Path(folder) / "jarvis, computer, smart mirror.wav"
        soundfile.write(sound, *soundfile.read(trials.folder / stream["audio"], start=start, stop=stop))
        for command in (["enroll", "computer", *takes], ["scan", sound, "--plot", args.picture]):
            subprocess.run([sys.executable, "-m", "kwsd", *map(str, command), "--keywords", folder], check=True)
    shrink(args.picture)


if __name__ == "__main__":
    main()
