"""From frames to detections: state scores, their normalisation, search, verification and decision.

Arrays in, arrays out: no files, threads, clocks or logging.
"""
