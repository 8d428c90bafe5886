"""Tables as people save them: containers, headers, numbers and times."""
