"""What a posting rule would have done on recorded or synthetic feeds. Needs no Redis."""

from redqueen.backtest._compare import Backtest, Outcome, backtest
from redqueen.backtest._errors import InputError
from redqueen.backtest._feed import Feed, Significance
from redqueen.backtest._files import Posts, read_follows, read_posts
from redqueen.backtest._karimi import karimi_rates, karimi_utility
from redqueen.backtest._oracles import position_oracle, quadratic_oracle
from redqueen.backtest._output import as_json
from redqueen.backtest._profiles import estimate_profiles
from redqueen.backtest._report import html_report
from redqueen.backtest._rule import Limits, rule_posts, tune_q
from redqueen.backtest._scores import Scores, mean_rank, score
from redqueen.backtest._synthetic import half_sinusoid, hawkes_times, poisson_times, synthetic_feed

__all__ = [
    "Backtest",
    "Feed",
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
    "read_posts",
    "rule_posts",
    "score",
    "synthetic_feed",
    "tune_q",
]
