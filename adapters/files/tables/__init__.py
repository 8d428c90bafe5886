"""Reads a table from a user's file, however it was saved.

`content` opens the file and unpacks it. Delimited text and worksheets become rows of cells (`cells`), in which `header`
finds the table. JSON and XML go through `documents`. Either way the result is a `table.Table` of text, whose columns
`numbers` and `timestamps` then interpret.
"""
