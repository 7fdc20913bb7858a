"""The RedQueen paper's experiments, run again. These names are for the commands."""

from redqueen.backtest.paper.claims import Experiment, as_files, as_json, table
from redqueen.backtest.paper.run import real_experiments, synthetic_experiments

__all__ = [
    "Experiment",
    "as_files",
    "as_json",
    "real_experiments",
    "synthetic_experiments",
    "table",
]
