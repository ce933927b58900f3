"""What a serving process keeps: the oracle, thread pools, metrics and logs."""
