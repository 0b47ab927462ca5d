"""The forms in which tables are saved. Each splits a file into a `Grid`, and interprets nothing.

- `workbook`: xlsx, xls and ods.
- `statistical` (Stata, SPSS, SAS), `parquet` and `json_frame` (pandas' JSON): named columns, of
  which `data_frame` makes a grid.
- `latex`: a tabular.
- `ruled`: tables drawn with bars and rules, by Markdown, Stata and SAS.
- `delimited`: CSV and its kin.
- `console`: what R or pandas prints, which `aligned` splits into columns.

`panels` joins a table that was printed in several parts, and `binary` guards the libraries.

To add a form, write a module with a function that returns the grid of a file, and call it from
`recognition`, before any looser form that would take the same file. Build the rows with
`clean_text` and `trimmed_row`, and pass on what the form shows for certain (`has_header`,
`n_label_columns`, ...). Headers, totals and percentages are then handled as for every other form.
A writer of the form in `TWO_WAY` or `BINARY` of tests/styles.py has it tested on clean and
damaged files.
"""

SAMPLE_LINES = 200  # the first lines of a text, on which its form is recognised
SECOND_TABLE = "a second table starts here; keep only one"
