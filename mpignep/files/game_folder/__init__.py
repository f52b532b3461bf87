"""Games as folders of data files."""
