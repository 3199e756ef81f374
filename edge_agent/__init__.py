"""Internal. The gateway agent: readings to intervals, intervals to scores, scores to reports."""
