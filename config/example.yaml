# kwsd reads ~/.config/kwsd/config.yaml, or else /etc/kwsd/config.yaml, or the file that --config names.
# Every key is optional. Flags win over keys. An empty value means the default; none or off turns a thing off.
# Relative paths start at this file's folder, and ~ and $VARIABLES are expanded.
# A reload applies the keys from `keywords` to `clips`; the others need a restart.

# The folder of enrolled keywords.
#keywords: ~/.local/share/kwsd/keywords

# Between 0 and 1. A higher value gives fewer misses and more false alarms; docs/measurements/accuracy.md says by how much.
# A value set with `kwsd sensitivity` wins over this one, until this one is edited.
sensitivity: 0.5

# Settings of single keywords. speaker_only prefers the voice that enrolled it; it is no authentication.
#per_keyword:
#  computer:
#    sensitivity: 0.6
#    speaker_only: true
#    on_detection: playerctl play-pause

# A command that the daemon runs at each detection: a list of arguments, or one string. No shell reads it unless it
# starts one, as here. A keyword's own command, or none, replaces this one. docs/reference/config.md says more.
#on_detection: [sh, -c, 'notify-send "Heard $KWSD_KEYWORD"']

# Whether clients of the socket may ask for the microphone's audio.
share_audio: true

# Whether clients of the socket may change keywords and saved settings.
allow_changes: true

# A folder that keeps the audio of the last 100 detections. None by default; `kwsd wrong` does not need it.
#clips: ~/.local/share/kwsd/clips

# Part of a name from `kwsd devices`, a card such as hw:1,0, a sound file, - for raw audio on stdin, or none.
# By default, the system's default microphone.
#input: ReSpeaker

# The channel to listen to, counted from 1, or mix. By default several microphones are used together.
#channel: 1

# What the loudspeaker plays, so that its echo can be cancelled: part of a name from `kwsd devices`, such as a
# monitor, or the number of a channel of the input. docs/guides/microphones.md says more. None by default.
#echo_reference: Monitor of

# By default $XDG_RUNTIME_DIR/kwsd.sock.
#socket: /run/kwsd/kwsd.sock

# A group whose members may connect too. By default only the owner may: the socket carries a live microphone.
#socket_group: audio

# Serve Home Assistant here. Off by default. The protocol has no authentication.
#wyoming: tcp://127.0.0.1:10400

# Announce the Wyoming service on the local network. Needs the zeroconf extra.
zeroconf: false

# debug, info, warning or error.
log_level: info

# A folder of pretrained weights, for a system that cannot install their packages. docs/guides/platforms.md says more.
#weights: ~/.local/share/kwsd/weights
