from ahgm._base.deadline import checked as checked  # ALIAS
