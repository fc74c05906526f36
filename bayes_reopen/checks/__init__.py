"""Whether to trust a fit: placebos, event studies, calibration, sensitivity and LOO."""
