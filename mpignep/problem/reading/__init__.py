"""What a user states, checked and brought into standard form."""
