"""Reading the files that users bring, and writing output files.

Each kind of input has its entry: `table_file`, `weights_file`, `data_file` (the variables of a
regression) and `problem_file` (A, β and x). `read_table` is the public function. A table is read
in four steps:

1. `source` decodes the bytes.
2. `forms` recognises the *form* (CSV, xlsx, R's printout, ...) and splits the file into a *grid*,
   which is rows of clean text. A new file form is added there, and nowhere else.
3. `readings` decides what the grid means. The result is a *layout*, which says which columns hold
   the levels of factors and which hold counts.
4. `table_builder` converts the cells and tabulates them, and `totals` checks and drops the totals.

No step guesses in silence. What it skips or checks becomes a *note* on the source, and what it
assumes a *doubt*, which is a note that names the option (`options`) for the other reading. What
the file leaves open becomes an error that names the options too. In such advice a flag is followed
by its value or by punctuation, so that `read_table` can spell it as a keyword.

These terms are used throughout:

- A *figure* is a cell that is a number, a percentage, or both, as "12 (60%)" is.
- A *label* is the text that names a row or a column, and so usually a level of a factor.
- The *header* is the row or rows of column labels, and the *corner* is its first cell.
"""
