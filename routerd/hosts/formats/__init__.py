"""What hosts put on the wire, as bytes and as values. Addresses are ints: `routerd.addresses`."""
