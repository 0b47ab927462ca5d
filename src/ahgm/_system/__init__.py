"""The algebra of an A-hypergeometric system, as objects to inspect and to print."""
