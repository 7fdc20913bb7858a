"""The stories that were sent. The service forgets an id in two hours; a repeat can come in days."""

from collections.abc import Iterable, Sequence

from redqueen.bluesky.identifiers import DIGEST_SIZE, digest
from redqueen.bluesky.records import DAY, SECOND, Story
from redqueen.core.sources import Memory

# A record this much older than its arrival is an import, or a repair sending it once more.
OLDEST_STORY = 2 * DAY

_PREFIX = "sent:"
_SPAN = 10 * SECOND
_KEPT_FOR = OLDEST_STORY + DAY // 12
_SPANS_IN_HAND = 30


class Sent:
    """Digests, filed by the stories' own dates, so that only the latest few spans are in hand."""

    def __init__(self, memory: Memory, names: Iterable[str]) -> None:
        self._memory = memory
        self._stored = {int(n.removeprefix(_PREFIX)) for n in names if n.startswith(_PREFIX)}
        self._in_hand: dict[int, set[bytes]] = {}
        self._unsaved: set[int] = set()
        self._saving: set[int] = set()

    async def unsent(self, stories: Sequence[Story]) -> list[Story]:
        """Each story once, without those that were sent or are too old to tell."""
        recent = {s.uri: s for s in stories if s.arrived - s.at < OLDEST_STORY}.values()
        await self._fetch({_span(story) for story in recent})
        return [s for s in recent if digest(s.uri) not in self._in_hand[_span(s)]]

    def mark(self, stories: Iterable[Story]) -> None:
        """For stories that the last call of `unsent` returned."""
        for story in stories:
            self._in_hand[_span(story)].add(digest(story.uri))
            self._unsaved.add(_span(story))

    def take_changes(self, stream_time: int) -> dict[str, bytes | None]:
        """What to write to the memory, before this is called again."""
        self._saving, self._unsaved = self._unsaved, set()
        self._stored |= self._saving
        oldest = (stream_time - _KEPT_FOR) // _SPAN
        outdated = {span for span in self._stored if span < oldest}
        self._stored -= outdated
        changes: dict[int, bytes | None] = {s: b"".join(self._in_hand[s]) for s in self._saving}
        return {f"{_PREFIX}{s}": data for s, data in (changes | dict.fromkeys(outdated)).items()}

    async def _fetch(self, spans: set[int]) -> None:
        spare = self._in_hand.keys() - spans - self._unsaved - self._saving
        for span in sorted(spare)[:-_SPANS_IN_HAND]:
            del self._in_hand[span]
        missing = spans - self._in_hand.keys()
        self._in_hand |= {span: set() for span in missing}
        if stored := list(missing & self._stored):
            records = await self._memory.read([f"{_PREFIX}{span}" for span in stored])
            for span, data in zip(stored, records, strict=True):
                self._in_hand[span] = _digests(data or b"")


def _span(story: Story) -> int:
    """A story dated ahead is placed at its arrival, which is another one when it is repeated."""
    return (story.at + (story.ahead if story.ahead < OLDEST_STORY else 0)) // _SPAN


def _digests(data: bytes) -> set[bytes]:
    return {data[start : start + DIGEST_SIZE] for start in range(0, len(data), DIGEST_SIZE)}
