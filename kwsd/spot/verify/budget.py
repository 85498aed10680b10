"""A token bucket on the second stage's work, so that speech which resembles a keyword cannot exhaust the CPU."""

from collections import defaultdict
from collections.abc import Hashable

from kwsd.token_bucket import TokenBucket

# A token is a second of audio to encode. All three were set by hand; `kwsd doctor --speed` times the full rate.
BUDGET_RATE = 1.5  # tokens for each second of the stream
_CAPACITY = 40.0  # tokens
_MARGIN_WHEN_EMPTY = 8.0  # calibrated score


class VerifierBudget:
    """Keeps a bucket for each account. From half full to empty, a candidate needs an ever larger margin."""

    def __init__(self) -> None:
        self._buckets: dict[Hashable, TokenBucket] = defaultdict(lambda: TokenBucket(BUDGET_RATE, _CAPACITY))

    def grants(self, account: Hashable, now: float, margin: float, seconds: float) -> bool:
        """Spend `seconds`, if allowed, on a peak whose calibrated score is `margin` above the floor for candidates."""
        tokens = self._buckets[account].take(now, 0)
        granted = tokens > 0 and margin >= _MARGIN_WHEN_EMPTY * (1 - 2 * tokens / _CAPACITY)
        self._buckets[account].take(now, granted * seconds)
        return granted
