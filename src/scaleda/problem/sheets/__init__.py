"""Sheets of variables and of evaluations, as people and their spreadsheets save them.

`reading` drives the stages. A text file (`text`), a workbook (`workbooks`) or a pandas table (`cells`) first becomes
rows of text. `layout` finds the heading and gives each column a role, such as "lower" or "start", with the help of
`words` and `dialects`. `records` then reads each row as a variable, and `numerals` reads its numbers.

Sheets of evaluations share the first stages. `tables` finds their heading, and `results` reads their columns.
"""
