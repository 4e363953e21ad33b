"""From scores to signals: false discovery rates, calibration and reference-set metrics."""
