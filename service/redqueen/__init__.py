"""RedQueen: a live when-to-post engine. The public Python API is `redqueen.backtest`."""
