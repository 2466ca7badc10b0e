"""Reports, each of which is one self-contained HTML page.

`run` puts together the report of a run, and `study` that of a study. Most other modules each make some of the sections.
`page` draws the pictures and writes the page, and `tables` saves its tables as CSV and as LaTeX.
"""
