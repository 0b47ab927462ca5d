"""Dynamic programs over the partial sums of Au: shifting, and the network."""
