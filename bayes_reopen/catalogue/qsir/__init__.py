"""QSIR (Dandekar, Wang, Barbastathis and Rackauckas, 2021)."""

MODELS = {"qsir": "QSIR", "qsir-feedback": "QSIR_FEEDBACK", "qsir-leaky-relu": "QSIR_LEAKY_RELU"}
