"""Results and evidence. Each script rewrites its own tables and figures in the docs."""
