"""From a user's cells to dated counts, with every row accounted for."""
