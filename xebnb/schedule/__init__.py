"""The tuned form of the block executor: what runs when, and where it lies in memory."""
