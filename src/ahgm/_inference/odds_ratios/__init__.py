"""The exact law behind the common odds ratio of stratified 2×2 tables."""
