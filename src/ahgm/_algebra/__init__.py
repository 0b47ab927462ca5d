"""The A-hypergeometric system: its relations, bases and Pfaffian matrices."""
