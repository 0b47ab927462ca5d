"""The command line: it reads the arguments, calls the library and prints the result."""
