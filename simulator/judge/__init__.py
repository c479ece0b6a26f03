"""Whether an order did harm, and whether any scan could have shown that it would."""
