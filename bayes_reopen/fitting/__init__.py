"""How a model is fitted: its checks, its solver, and each method of inference."""
