"""The inputs of a sizing: the sizing file, the data that it names, and the lifecycle cost of what it offers."""
