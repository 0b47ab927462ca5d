"""p-values that plain draws cannot see: importance sampling, and a proved bound."""
