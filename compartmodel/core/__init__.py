"""What every layer needs: errors, diagnostics, array types, the clock, files, the cache and progress."""
