"""The computer algebra of the A-hypergeometric system: eliminations and Gröbner bases."""
