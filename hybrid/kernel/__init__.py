"""What every proof is put together from: routes that declare their features, and one tree."""
