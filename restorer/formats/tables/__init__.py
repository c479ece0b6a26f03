"""Tables as people save them: CSV files and Excel workbooks."""
