"""Files in, a clean table out: any format, encoding, delimiter, number style and header."""
