# kwsd beside Home Assistant Container, which uses the host's network too. See docs/reference/container.md.
name: kwsd
services:
  kwsd:
    build: ../..
    restart: unless-stopped
    network_mode: host
    # Wyoming has no authentication. If Home Assistant is on another machine, write 0.0.0.0 in place of 127.0.0.1.
    command: ["--wyoming", "tcp://127.0.0.1:10400"]
    volumes:
      - data:/data
volumes:
  data:
