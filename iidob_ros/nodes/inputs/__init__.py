"""What the estimator and the safety filter take in besides the samples."""
