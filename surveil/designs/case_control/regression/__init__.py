"""The regressions of the case-control screen. They see the very sets that Mantel-Haenszel does."""
