"""Many accounts in a few figures, from each one's JSON."""

from collections.abc import Sequence
from statistics import median
from typing import Any

Document = dict[str, Any]


def is_weighted(documents: Sequence[Document]) -> bool:
    return any("weighted_position" in s for each in documents for s in each["policies"].values())


def ratios(
    documents: Sequence[Document], name: str, to: str, score: str, group: str = "policies"
) -> list[float]:
    """By account, the score of one policy of a `group` over another's, where that is defined."""

    def value(scores: Document) -> float:
        # Where no follower has a significance, the weighted position is the position.
        return float(scores.get(score, scores["position"]) or 0)

    pairs = [
        (value(each[group][name]), value(each["policies"][to]))
        for each in documents
        if name in each[group] and to in each["policies"]
    ]
    return [ours / theirs for ours, theirs in pairs if theirs > 0]


def typical(
    documents: Sequence[Document], name: str, to: str, score: str, group: str = "policies"
) -> float | None:
    return median(values) if (values := ratios(documents, name, to, score, group)) else None


def summary(documents: Sequence[Document]) -> Document:
    """For each policy, medians over the accounts."""
    pairs = [("position", "actual"), ("weighted_position", "actual"), ("seen", "actual")]
    pairs += [("position", "redqueen"), ("position", "oracle"), ("time_at_top", "actual")]
    if not is_weighted(documents):
        del pairs[1]
    return {
        name: {f"{score}_vs_{to}": typical(documents, name, to, score) for score, to in pairs}
        for name in documents[0]["policies"]
    }


def ignored_limits(documents: Sequence[Document], name: str) -> list[str]:
    """The limits that a policy breaks for any account."""
    found = (each["policies"][name].get("ignored_limits", ()) for each in documents)
    return list(dict.fromkeys(limit for limits in found for limit in limits))
