"""What the tests share: reference data, real processes, and made-up problems and pictures."""
