"""The verbs that join the layers: they run an analysis, and have the report put it in words."""
