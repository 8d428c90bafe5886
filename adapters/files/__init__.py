"""Reads the site file and a user's own data files, and writes result files.

The analysis commands run on Windows too, so nothing here may use what only POSIX systems have.
"""
