"""The README's table beside the peers, which repeats cells of the tables of accuracy and of speed."""

from tools.tables import Rows

# Each engine's name in the table of accuracy and in that of speed, its title, how it gets a word, and its licence.
_ENGINES = (
    ("kwsd, three recordings", "kwsd", "**kwsd**", "three recordings, or typed", "Apache-2.0"),
    (
        "Porcupine",
        "Porcupine",
        "Porcupine 1.9.5",
        "made on Picovoice's site",
        "Apache-2.0, with no source; later releases need a key",
    ),
    ("microWakeWord", "microWakeWord", "microWakeWord (pymicro-wakeword 2.5)", "a training run", "Apache-2.0"),
    ("local-wake", "local-wake", "local-wake 0.1.2", "a few recordings", "MIT"),
    ("PocketSphinx", "PocketSphinx", "PocketSphinx 5.1.1", "typed", "BSD"),
)


def headline(peers: Rows, cpu: Rows) -> Rows:
    """An engine that was measured on other calls than the first has a star, and kwsd's figures on those beside it."""
    rows = [
        ["Engine", "Calls missed, %", "Near phrases accepted, %", "CPU, %", "Memory, MiB", "Your own word", "Licence"]
    ]
    speed = {name: (in_speech, memory) for name, in_speech, *_, memory in cpu}
    for accuracy_name, speed_name, title, *rest in _ENGINES:
        _, calls, _, *figures = next(row for row in peers if row[0] == accuracy_name)
        if calls != peers[1][1]:
            ours = next(row for row in peers if row[0].startswith("kwsd") and row[1] == calls)[-2:]
            figures = [f"{theirs} (kwsd: {own})\\*" for theirs, own in zip(figures, ours, strict=True)]
        rows.append([title, *figures, *speed[speed_name], *rest])
    return rows
