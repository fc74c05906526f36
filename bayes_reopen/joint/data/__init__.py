"""The arrays that the joint model reads, made from a window of data. `panel.py` joins them."""
