"""Scores, the evidence behind them row by row, and the tolerances that follow."""
