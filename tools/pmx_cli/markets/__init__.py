"""Finding something to trade, on the calls that orders can spare."""
