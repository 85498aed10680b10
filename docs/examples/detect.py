"""Find your keywords in a 16 kHz mono recording:  python detect.py speech.wav"""

import sys

import soundfile

import kwsd

stream = kwsd.load().stream()
for block in soundfile.blocks(sys.argv[1], 1280, dtype="float32"):
    for detection in stream.feed(block):
        print(detection.keyword, detection.start, detection.end)
for detection in stream.finish():
    print(detection.keyword, detection.start, detection.end)
