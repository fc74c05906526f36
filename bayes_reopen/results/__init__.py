"""The results that users hold, and the files in which a fit is saved."""
