"""Which variables interact: correlation, mutual information, partitions and probing."""
