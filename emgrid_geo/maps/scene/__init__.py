"""What a map shows, decided once for the web page, the still figure and the drawing tools."""
