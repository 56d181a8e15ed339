"""Signal processing: filters, wavelets, beat detection, quality and features."""
