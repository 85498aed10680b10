"""Finding microphones through PortAudio, which is loaded on first use."""

import atexit
from dataclasses import dataclass
from typing import Any

from kwsd.errors import KwsdError


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    channels: int
    rate: int  # Hz; the device's own
    default: bool


def portaudio() -> Any:
    """The sounddevice module."""
    try:
        import sounddevice
    except Exception as error:  # OSError with no library; its own PortAudioError when that cannot start
        raise KwsdError(f"PortAudio does not load ({error}); on Debian, install libportaudio2") from None
    atexit.unregister(sounddevice._exit_handler)  # it hangs for as long as a sound server is frozen
    return sounddevice


def rescan() -> None:
    """PortAudio lists the devices once, when it starts, so only a restart shows one that came later."""
    library = portaudio()
    try:
        if library._initialized:
            library._terminate()
        library._initialize()
    except library.PortAudioError as error:
        raise KwsdError(f"PortAudio does not start ({error}); check the sound server") from None


def microphones() -> list[Device]:
    library = portaudio()
    default = library.default.device[0]
    return [
        Device(i, info["name"], info["max_input_channels"], int(info["default_samplerate"]), i == default)
        for i, info in enumerate(library.query_devices())
        if info["max_input_channels"]
    ]


def find(name: str | None) -> Device:
    """The microphone with that name, or with it in its name; the default one for None."""
    devices = microphones()
    if not devices:
        raise KwsdError("there is no microphone; plug one in, and check that this user may use it (group audio)")
    if name is None:
        return next((device for device in devices if device.default), devices[0])
    exact = [device for device in devices if name in (device.name, str(device.index))]
    for device in exact or devices:
        if exact or name.casefold() in device.name.casefold():
            return device
    known = "; ".join(device.name for device in devices)
    raise KwsdError(f"no microphone or file is called {name!r}; plug it in, or choose one of these: {known}")
