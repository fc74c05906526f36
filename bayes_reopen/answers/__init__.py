"""From a fit to its answers: the study designs, the verdict, and the sentences that state them."""
