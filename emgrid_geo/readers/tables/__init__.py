"""Tables as people save them: text in any dialect, workbooks, and coordinates in any spelling."""
