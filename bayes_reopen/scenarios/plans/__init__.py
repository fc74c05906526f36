"""The schedule that opens the most while a cap is unlikely to be exceeded."""
