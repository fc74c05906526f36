"""Many regions from one study file, on local cores or a Dask cluster."""
