"""Tables as people and spreadsheets write and read them."""
