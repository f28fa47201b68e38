"""What every layer returns: typed, frozen records, and notices with stable codes."""
