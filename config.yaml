# The manifest of the Home Assistant add-on. kwsd's own settings are described in config/example.yaml.
# It is at the top because the Supervisor builds the Dockerfile with nothing but the manifest's folder.
name: kwsd
version: 0.2.0
slug: kwsd
description: Your own wake word, in any language. Say it three times, or type it.
arch: [aarch64, amd64]
startup: services
init: false
timeout: 20
discovery: [wyoming]
ingress: true
ingress_stream: true
panel_icon: mdi:account-voice
panel_title: Wake words
audio: true
backup_exclude: ["*_kwsd/cache"]
# Home Assistant reaches these ports on the internal network, so none is published unless the user asks.
ports:
  10400/tcp: null
options:
  satellite: false
  share_audio: true
  allow_changes: true
  log_level: info
# Every option but the first two is a key of kwsd's config file.
schema:
  satellite: bool
  stop_word: str?
  echo_reference: str?
  share_audio: bool
  allow_changes: bool
  log_level: list(debug|info|warning|error)
