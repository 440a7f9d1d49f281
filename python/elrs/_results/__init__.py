"""What every kind of fit reports: tests, intervals, summaries and plots."""
