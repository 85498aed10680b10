# kwsd with this machine's sound card, as a voice satellite for Home Assistant. See docs/reference/container.md.
name: kwsd
services:
  kwsd:
    build: ../..
    restart: unless-stopped
    # On the host's network, Home Assistant discovers the satellite.
    network_mode: host
    devices:
      - /dev/snd:/dev/snd
    # "USB" stands for part of the microphone's name in `arecord -l`, and of the loudspeaker's in `aplay -l`.
    command: ["--satellite", "0.0.0.0:6053", "--name", "Kitchen", "--input", "USB", "--output", "USB"]
    volumes:
      - data:/data
volumes:
  data:
