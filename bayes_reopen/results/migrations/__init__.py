"""What only the fits of earlier releases need, so that they open and answer as they did."""
