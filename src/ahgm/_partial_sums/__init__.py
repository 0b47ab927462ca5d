"""Dynamic programs over the partial sums of Au: the shift algorithm and the network algorithm."""
