"""Deciding what a grid means: which cells are labels, and which are counts.

- The *body* is the rows of the table below its header, with what the header says of the columns.
- A *layout* takes some columns of a body as *factors* and some as *values*. It is *wide* if the
  header labels further factors, as in a cross-tabulation; *long* if each row gives one cell and
  its count; and one of *observations* if each row counts once.
- A *reading* is one way to understand the file: a body with a layout.
- A column's *role* is what it can be: labels, counts, row numbers, or *derived* from the counts,
  as percentages and running sums are.
- *Codes* are numbers that stand for levels, such as doses, years, or 0 and 1.
- *Evidence* is whatever favours one reading: the hints of the form, the wording of labels
  (`_base.vocabulary`), and the patterns in the numbers (`columns`, `evidence`).
- A *verdict* is True, False, or None where the evidence leaves the question open.

`choice` is the entry. `titles`, `header` and `stacked_header` find the body, and `tidying` gives
each row all its labels. `roles` classifies the columns, and `layout_search` weighs the layouts.
`grouped_counts` offers columns as events and trials, or as the four cells of a study.
Where several readings remain, `AmbiguityError` lists each with the options that ask for it, because
a wrong table would give a wrong result without warning.
"""
