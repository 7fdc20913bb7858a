"""What to do, judged only by policies that need no hindsight and keep to the limits."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from redqueen.backtest.compare import Backtest, Outcome, best_live
from redqueen.backtest.hours import NIGHT, at_night, by_hour
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.trial import LIVE
from redqueen.backtest.report.summary import Document, ignored_limits, is_weighted, ratios, typical
from redqueen.backtest.report.wording import counted, duration, listed, number, short

_LEVEL = 0.98  # a smaller gain than this is no reason to change anything
_AS_WELL = 1.05  # a schedule that needs no service is as good within this
_EVEN = ("even_open", "even")
_NIGHT_FLAG = f"--quiet-hours {NIGHT['from']}-{NIGHT['to']}"


@dataclass(frozen=True)
class Advice:
    verdict: str
    details: Sequence[str] = ()
    command: str = ""

    def __str__(self) -> str:
        apply = [f"To apply it: {self.command}"] if self.command else []
        return " ".join([self.verdict, *self.details, *apply])


def account_advice(result: Backtest) -> Advice:
    feed, policies = result.feed, result.policies
    if not len(feed.times):
        return Advice("Nothing competes with your posts in these feeds, so post whenever you like.")
    if not result.posts:
        return Advice(
            "The policies get no posts to place, so choose a budget with --posts-per-day."
        )
    most_posts = 1.05 * result.posts  # a schedule that posts more often would win unfairly
    usable = [
        name
        for name in (*_EVEN, "slots")
        if name in policies
        and not policies[name].ignored_limits
        and 0 < policies[name].scores.posts <= most_posts
    ]
    if live := best_live(policies):
        usable.append(live)
    if not usable:
        return Advice("For advice, run a policy that needs no hindsight, such as steady_live.")
    ranks = {name: _depth(result, outcome) for name, outcome in policies.items()}
    best = min(usable, key=lambda name: ranks[name] / (_LEVEL if name in LIVE else 1))
    assumed = _assumed(result.limits)
    has_real = "actual" in ranks and len(feed.own_posts) > 0
    if has_real and len(feed.own_posts) <= most_posts and ranks[best] >= _LEVEL * ranks["actual"]:
        verdict = (
            f"Keep posting as you do: your latest post sat {number(ranks['actual'])} stories down "
            "on average, and no policy that you could run does clearly better on this budget."
        )
        return Advice(verdict, [assumed])

    verdict = (
        f"{_action(result, best)}: your latest post would have sat {number(ranks[best])} stories "
        f"down on average{' (by significance)' if feed.is_weighted else ''}"
    )
    if has_real:
        habit = counted(len(feed.own_posts) / feed.days, "real post")
        then = "" if len(feed.own_posts) == result.posts else f" with your {habit} a day"
        verdict += f", instead of {number(ranks['actual'])}{then}"
    details = _being_seen(result, policies[best], has_real)
    if best not in LIVE:
        details += ["The service would do no better, so you do not need it."] if live else []
        return Advice(f"{verdict}.", [*details, assumed, *_nights(result, best)])
    details += _even_as_well(result, best, usable)
    command = _command(feed.broadcaster, best, short(result.posts_per_day), result.limits)
    return Advice(f"{verdict}.", [*details, assumed, *_nights(result, best)], command)


def summary_advice(documents: Sequence[Document]) -> Advice:
    """For the typical account."""
    limits = Limits(**documents[0]["limits"])
    medians = {
        name: share
        for name in (*_EVEN, *LIVE)
        if (share := typical(documents, name, "actual", "weighted_position")) is not None
        and not ignored_limits(documents, name)
    }
    if not medians:
        return Advice(
            "For advice, run actual and a policy that needs no hindsight, such as steady_live."
        )
    best = min(medians, key=lambda name: medians[name] / (_LEVEL if name in LIVE else 1))
    if medians[best] >= _LEVEL:
        verdict = "Keep posting as you do: no policy does clearly better for the typical account."
        return Advice(verdict, [_assumed(limits)])
    simple = {"even": "space posts evenly", "even_open": "spread posts over the open hours"}
    action = f"Use the {LIVE[best]} policy" if best in LIVE else f"Simply {simple[best]}"
    shares = ratios(documents, best, "actual", "weighted_position")
    verdict = (
        f"{action}: it beats the real posts for {sum(share < 1 for share in shares)} of "
        f"{counted(len(shares), 'account')}, and leaves the typical one {medians[best]:.0%} as far "
        f"down the feed{' (by significance)' if is_weighted(documents) else ''}."
    )
    details = []
    if (seen := typical(documents, best, "actual", "seen")) is not None:
        details.append(f"Followers who came online would have seen it {seen:.2f} times as often.")
    if best not in LIVE:
        return Advice(verdict, [*details, _assumed(limits)])
    if any(medians[name] <= _AS_WELL * medians[best] for name in _EVEN if name in medians):
        details.append("Even spacing would do about as well, with no service to run.")
    details.append(_assumed(limits))
    depth, seen = (
        typical(documents, best, "actual", score, "quiet_nights")
        for score in ("weighted_position", "seen")
    )
    if depth is not None:
        often = "" if seen is None else f", and seen {seen:.2f} times as often"
        nights = f"quiet nights in {limits.timezone} (add {_NIGHT_FLAG})"
        details.append(f"With {nights} it is {depth:.0%} as far down{often}.")
    budgets = {short(each["budget"]["posts_per_day"]) for each in documents}
    budget = budgets.pop() if len(budgets) == 1 else "N"
    return Advice(verdict, details, _command("ID", best, budget, limits))


def _depth(result: Backtest, outcome: Outcome) -> float:
    return outcome.scores.weighted_position if result.feed.is_weighted else outcome.scores.position


def _action(result: Backtest, name: str) -> str:
    if name in LIVE:
        return f"Use the {LIVE[name]} policy at {counted(result.posts_per_day, 'post')} a day"
    if name == "even":
        gap = (result.feed.end - result.feed.start) / (result.posts + 1)
        return f"Simply post every {duration(gap)}"
    if name == "even_open":
        return f"Simply spread {counted(result.posts_per_day, 'post')} a day over your open hours"
    return "Post at your fixed daily times"


def _being_seen(result: Backtest, outcome: Outcome, has_real: bool) -> list[str]:
    if (seen := outcome.scores.seen) is None:
        return []
    real = result.policies["actual"].scores.seen if has_real else None
    instead = "" if real is None else f", instead of {real:.1%}"
    if real is not None and seen <= real:
        instead += ": no gain in being seen"
    return [
        f"Followers would have found it in the top {result.top_k} on {seen:.1%} of visits{instead}."
    ]


def _even_as_well(result: Backtest, live: str, usable: Sequence[str]) -> list[str]:
    if not (name := next((name for name in _EVEN if name in usable), None)):
        return []
    even, ours = result.policies[name], result.policies[live]
    if (depth := _depth(result, even)) <= _AS_WELL * _depth(result, ours):
        figure = f"{number(depth)} stories down"
        return [f"Even spacing would do about as well ({figure}), with no service to run."]
    if even.scores.seen and even.scores.seen * _AS_WELL >= (ours.scores.seen or 0):
        how = "better" if even.scores.seen > _AS_WELL * (ours.scores.seen or 0) else "about as well"
        return [f"For being seen, even spacing would do {how} ({even.scores.seen:.1%})."]
    return []


def _assumed(limits: Limits) -> str:
    quiet = listed([window.replace("@", " on ") for window in _windows(limits)])
    parts = [
        f"quiet hours of {quiet} ({limits.timezone})" if quiet else "no quiet hours",
        f"at least {duration(limits.min_gap)} between posts" if limits.min_gap else "no least gap",
        f"at most {limits.max_per_day:,} a day" if limits.max_per_day else "no daily cap",
    ]
    return f"This assumes {listed(parts)}."


def _nights(result: Backtest, name: str) -> list[str]:
    """How much of the gain needs someone to be awake."""
    if result.limits.quiet_hours:
        return []
    outcome, zone = result.policies[name], result.limits.timezone
    sentence = (
        f"{at_night(outcome.by_hour):,.0f} of {outcome.scores.posts:,.0f} posts fall between "
        f"{NIGHT['from']} and {NIGHT['to']} ({zone})."
    )
    if quiet := result.quiet_nights.get(name):
        seen = (
            ""
            if quiet.scores.seen is None
            else f", and be seen on {quiet.scores.seen:.1%} of visits"
        )
        sentence += (
            f" With quiet nights (add {_NIGHT_FLAG}) your post would sit "
            f"{number(_depth(result, quiet))} stories down{seen}."
        )
    elif live := best_live(result.quiet_nights):
        depth = number(_depth(result, result.quiet_nights[live]))
        sentence += f" With quiet nights, the {LIVE[live]} policy would sit {depth} stories down."
    if zone == "UTC" and _sleeps_in_the_day(result):
        sentence += " These feeds are quietest at other hours: --timezone sets your night."
    return [sentence]


def _sleeps_in_the_day(result: Backtest) -> bool:
    """Whether some other nine hours have under half the night's stories."""
    stories = by_hour([result.feed.times], result.limits.timezone).tolist()
    shifted = (at_night(stories[hour:] + stories[:hour]) for hour in range(24))
    return result.feed.days > 2 and 2 * min(shifted) < at_night(stories)


def _windows(limits: Limits) -> list[str]:
    return [
        f"{window['from']}-{window['to']}"
        + ("@" + ",".join(days) if (days := window.get("days")) else "")
        for window in limits.quiet_hours
    ]


def _command(account: str, name: str, budget: str, limits: Limits) -> str:
    flags = ["--create", "--policy", LIVE[name], "--posts-per-day", budget.replace(",", "")]
    if limits.timezone != "UTC" or limits.quiet_hours:
        flags += ["--timezone", limits.timezone]
    for window in _windows(limits):
        flags += ["--quiet-hours", window]
    if limits.min_gap:
        flags += ["--min-gap", f"{limits.min_gap:.12g}"]
    if limits.max_per_day:
        flags += ["--max-per-day", str(limits.max_per_day)]
    words = [*flags, "--", account] if account.startswith("-") else [account, *flags]
    return shlex.join(["redqueen", "settings", *words])
