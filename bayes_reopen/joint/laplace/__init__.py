"""The joint model's Laplace approximation, as a generalised linear mixed model in NumPy.

`approximation.py` runs the rounds. Each linearises the log of the expected reports
(`linearisation.py`), replaces the heavy-tailed distributions by normal ones (`weights.py`), solves
the resulting linear mixed model exactly (`mixed_model.py`), and takes a Newton step in the
hyperparameters (`hyperparameters.py`). `draws.py` samples from the result.
"""
