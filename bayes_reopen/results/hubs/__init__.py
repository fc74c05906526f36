"""A forecast in the formats of the forecast hubs."""
