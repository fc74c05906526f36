"""Forecasts, their scores, backtests, and the hubverse's format."""
