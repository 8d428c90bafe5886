"""The tables, descriptions and live view that the commands show in a terminal."""
