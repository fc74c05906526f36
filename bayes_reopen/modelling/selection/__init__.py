"""Window selection: from counts and a request to the data that a model is fitted to."""
