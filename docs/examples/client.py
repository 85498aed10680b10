"""Print each keyword that the daemon hears, and save the three seconds that follow it."""

import base64
from pathlib import Path

import kwsd

command = b""
with kwsd.Client() as client:
    for event in client.events():
        if event["event"] == "detection":
            print(event["keyword"], flush=True)
            command = b""
            client.request("audio", start=event["end"], duration=3)
        elif event["event"] == "audio":
            command += base64.b64decode(event["data"])
        elif event["event"] == "audio_end":
            Path("command.raw").write_bytes(command)  # 16 kHz mono s16le
