"""Sums of positive terms, a stage at a time, over the partial sums of Au that can reach β."""
