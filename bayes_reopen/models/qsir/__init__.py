"""QSIR (Dandekar, Wang, Barbastathis and Rackauckas, 2021)."""
