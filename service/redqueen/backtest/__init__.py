"""What a posting rule would have done on recorded or synthetic feeds. Needs no Redis."""

from redqueen.backtest.compare import Backtest, Outcome, backtest
from redqueen.backtest.errors import InputError
from redqueen.backtest.feed import Feed, Significance
from redqueen.backtest.files.readers import History, read_follows, read_history, read_posts
from redqueen.backtest.policies.karimi import karimi_rates, karimi_utility
from redqueen.backtest.policies.limits import Limits
from redqueen.backtest.policies.oracles import position_oracle, quadratic_oracle
from redqueen.backtest.policies.rule import rule_posts, tune_q
from redqueen.backtest.posts import Posts
from redqueen.backtest.profiles import estimate_profiles
from redqueen.backtest.report.documents import as_json
from redqueen.backtest.report.pages import html_report
from redqueen.backtest.scores import Scores, mean_rank, score
from redqueen.backtest.synthetic import half_sinusoid, hawkes_times, poisson_times, synthetic_feed

__all__ = [
    "Backtest",
    "Feed",
    "History",
    "InputError",
    "Limits",
    "Outcome",
    "Posts",
    "Scores",
    "Significance",
    "as_json",
    "backtest",
    "estimate_profiles",
    "half_sinusoid",
    "hawkes_times",
    "html_report",
    "karimi_rates",
    "karimi_utility",
    "mean_rank",
    "poisson_times",
    "position_oracle",
    "quadratic_oracle",
    "read_follows",
    "read_history",
    "read_posts",
    "rule_posts",
    "score",
    "synthetic_feed",
    "tune_q",
]
