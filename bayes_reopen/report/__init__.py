"""Figures and self-contained HTML pages. Every number in them is computed by another package."""
