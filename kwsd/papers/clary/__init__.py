"""Clary and Hansen, "A novel speech recognizer for keyword spotting"."""

import math
from dataclasses import replace

from kwsd.enroll.recipes import chosen
from kwsd.papers.clary.recogniser import Feann
from kwsd.papers.vasilache import rank_dur
from kwsd.spot.model import Recipe


def feann(transform: str = "on", cost: float = 1.0) -> Recipe:
    if not 0 < cost < math.inf:
        raise ValueError("cost must be above 0")
    return replace(rank_dur(), verifier=Feann(chosen("transform", transform, {"on": True, "off": False}), cost))
