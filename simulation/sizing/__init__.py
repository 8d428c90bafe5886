"""What a depot should build, by lifecycle cost, after Gunter, Afridi and Perreault."""
