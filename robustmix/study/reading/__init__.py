"""Reading a table as people save it: any format, encoding, delimiter, number style and header."""
