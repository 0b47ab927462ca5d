from ahgm._files.options import ReadingOptions

Reading = ReadingOptions  # ALIAS
