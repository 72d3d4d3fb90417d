"""The ways in which a file gets damaged, and a data directory that release 0.1.0 wrote."""

from io import BytesIO
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

from hypothesis import strategies as st

FIRST_RELEASE = ZipFile(
    BytesIO((Path(__file__).parent / "data" / "first_release.zip").read_bytes())
)


class Damage(NamedTuple):
    kind: str
    place: int
    """Wraps around at the end of the file."""
    garbage: bytes

    def span(self, content):
        """The bytes that it touches."""
        start = self.place % len(content)
        length = {"flip": 1, "insert": 0, "cut": len(content)}.get(self.kind, len(self.garbage))
        return start, min(start + length, len(content))

    def done_to(self, content):
        start, stop = self.span(content)
        new = {
            "flip": bytes([content[start] ^ 1 << self.garbage[0] % 8]),
            "insert": self.garbage,
            "zero": bytes(stop - start),
        }
        return content[:start] + new.get(self.kind, b"") + content[stop:]


def damages(kinds=("flip", "insert", "zero", "cut", "delete"), most_bytes=600):
    garbage = st.binary(min_size=1, max_size=most_bytes) | st.just(b"KSP1" + bytes(12))
    places = st.integers(0, 10**6).map(lambda number: number * 7919)
    return st.builds(Damage, st.sampled_from(kinds), places, garbage)
