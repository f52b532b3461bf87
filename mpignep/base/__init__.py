"""What every layer uses: arrays, errors, records, caching and random draws."""
