from ahgm._cli.options import with_table as with_table  # ALIAS
