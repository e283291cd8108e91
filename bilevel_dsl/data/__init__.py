"""Users' files and Python objects to labelled tables.

`sources.gather` is the way in. It gives one `table.Table` for each set or parameter, by one of three paths:

    CSV, workbooks, Parquet, records, long frames    csv_file, workbook, parquet_file, records, frames -> grid -> layout
    JSON, lists, dicts, arrays                       json_file -> nested
    series and wide frames                           frames

`known` holds what is certain about the sets' members, which settles doubts about a layout, and `respelling` then gives
each member one spelling. `mps_file` and `aux_file` read MibS instances, and `solution` reads a saved result back.
"""
